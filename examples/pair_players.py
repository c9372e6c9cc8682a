"""Pair the players of one pool, so that opponents are close in rating. Any two may meet: a general graph."""

import numpy as np

import matchstream

PLAYERS, WIDEST_GAP = 1001, 100

rating = np.random.default_rng(0).normal(1500, 300, PLAYERS)
first, second = np.triu_indices(PLAYERS, 1)
gap = np.abs(rating[first] - rating[second])
close = gap < WIDEST_GAP
names = np.array([f"player{number}" for number in range(PLAYERS)])

result = matchstream.solve((names[first[close]], names[second[close]], WIDEST_GAP - gap[close]))

print(f"{result.pairs} games, proven within {1 - result.ratio:.1%} of the best pairing")
for game in result.matching.slice(0, 3).to_pylist():
    print(f"{game['u']} meets {game['v']}, {WIDEST_GAP - game['weight']:.1f} points apart")
