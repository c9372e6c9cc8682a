"""The counters of a multiplicative-weights run, as its snapshot stores them."""

from dataclasses import dataclass


@dataclass
class Progress:
    """Where a run stands. Every value is plain JSON."""

    records: int = 0  # edges in the log
    opening_weight: float = 0.0  # the paper's alpha_0: at most the optimum, and at least the heaviest edge
    fractional: float = 0.0  # about the best fractional matching found; steers a run, and proves nothing
    stage: int = -1  # until the iterations start
    iterations: int = 0  # in this stage
    idle: int = 0  # passes since the gap last fell below `gap_to_beat`
    gap_to_beat: float = 1.0
    next_rounding: int = 0  # a pass
    last_pass: int = 0  # in the worst case
    closing: str | None = None  # why the run will have fallen short, once its candidate is confirmed
    ended: bool = False
