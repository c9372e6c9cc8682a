"""The paper's methods for one-to-one matching: each is the driver with one of the tiered oracles."""

from pipeline.solver.mwu.driver import MultiplicativeWeights
from pipeline.solver.mwu.oracle import Floats, Oracle
from pipeline.solver.mwu.tiers import CardinalityOracle, ViolationOracle, WeightOracle


class Basic(MultiplicativeWeights):
    """Theorems 5 and 9: Algorithm 1 for every guess of alpha, side by side."""

    side_by_side = True

    def make_oracle(self, log_weights: Floats) -> Oracle:
        kind = WeightOracle if self.task.weighted else CardinalityOracle
        return kind(self.task, self.vertices, log_weights)


class Descending(MultiplicativeWeights):
    """Algorithm 4 and Theorem 11: one guess, lowered at each failure."""

    def make_oracle(self, log_weights: Floats) -> Oracle:
        return WeightOracle(self.task, self.vertices, log_weights)


class LongSteps(MultiplicativeWeights):
    """Algorithm 6 and Theorem 15: as Algorithm 4, with 1 / delta iterations in each pass."""

    def make_oracle(self, log_weights: Floats) -> Oracle:
        return ViolationOracle(self.task, self.vertices, log_weights)
