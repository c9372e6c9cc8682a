"""Give each paper three reviewers, and each reviewer at most ten papers, for the greatest total affinity."""

import numpy as np
import pyarrow as pa

import matchstream

PAPERS, REVIEWERS, TOPICS = 600, 200, 12

rng = np.random.default_rng(0)
affinity = rng.dirichlet([0.3] * TOPICS, PAPERS) @ rng.dirichlet([0.3] * TOPICS, REVIEWERS).T
no_conflict = rng.random(affinity.shape) > 0.02  # a conflict of interest is simply no edge
papers, reviewers = np.nonzero(no_conflict)
scores = pa.table({"paper": papers, "reviewer": reviewers, "affinity": affinity[no_conflict]})

result = matchstream.solve(scores, bipartite=True, capacity_left=3, capacity_right=10)

loads = np.bincount(result.matching["v"], minlength=REVIEWERS)
print(f"{result.pairs} reviews assigned, at most {loads.max()} per reviewer")
print(f"total affinity {result.weight:.1f}; no assignment exceeds {result.upper_bound:.1f}")
