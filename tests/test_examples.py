import runpy
from pathlib import Path

import numpy as np

EXAMPLES = Path(__file__).parents[1] / "examples"


def test_every_paper_gets_three_reviewers():
    example = runpy.run_path(EXAMPLES / "assign_reviewers.py")
    assert example["result"].certified
    assert set(np.bincount(example["result"].matching["u"])) == {3}
    assert example["loads"].max() <= 10


def test_players_are_paired_once():
    result = runpy.run_path(EXAMPLES / "pair_players.py")["result"]
    players = result.matching["u"].to_pylist() + result.matching["v"].to_pylist()
    assert result.certified
    assert len(set(players)) == len(players) > 980
