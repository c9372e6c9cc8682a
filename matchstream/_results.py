"""What the public functions return."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from consumers.errors import InputError
from matchstream import _preview
from matchstream._explanations import explained
from matchstream._wording import bound, count, standing, weight

if TYPE_CHECKING:
    import pandas as pd  # type: ignore[import-untyped]
    import pyarrow as pa

    from state.arrays import Arrays


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """A matching, and how near the best it is proven to be."""

    weight: float
    objective: str = "max-weight"  # or "most-pairs" or "min-cost"
    cost: float | None = None  # under minimize: the weight, plus the cost of what is unmatched
    lower_bound: float = -math.inf  # the best weight, or the least cost, lies between the two bounds
    upper_bound: float
    ratio: float  # 1 - gap / scale, which by default is weight / upper_bound
    optimal: bool = False  # proven to be the best
    certified: bool  # ratio >= 1 - epsilon
    stopped: str | None  # why the run ended uncertified, and what to raise
    estimate: bool  # `matching` is empty, and `weight` is only a lower bound on the best one's
    pairs: int
    passes: int
    vertices: int
    edges: int  # readable records
    skipped: int  # bad records
    seconds: float
    matching: "pa.Table" = field(repr=False)  # u, v, weight and count; each pair once, sorted
    summary: Mapping[str, Any] = field(repr=False)  # all that summary.json holds

    # A run sets this on its own result. It is no field, since the fields and the constructor are public.
    _kept: ClassVar["Arrays | None"] = None

    def to_pandas(self) -> "pd.DataFrame":
        """The matching as a DataFrame of u, v, weight and count. Raises ImportError without pandas."""
        try:
            import pandas  # noqa: F401
        except ImportError as error:
            raise ImportError(
                "to_pandas needs pandas: run `pip install pandas`, or use to_dict() or Result.matching",
                name="pandas",
            ) from error
        return self.matching.to_pandas()

    def to_dict(self, *, side: Literal["left", "right"] = "left") -> dict[int | str, list[int | str]]:
        """Each matched vertex's id, with the list of its partners' ids. A partner is listed once.

        In a bipartite graph the keys are those of one `side`, since the other may have the same ids.
        In any other graph, both ends of each pair are keys.
        """
        if side not in ("left", "right"):
            raise InputError(f"side= must be 'left' or 'right', not {side!r:.80}")
        u, v = self._ids("u"), self._ids("v")
        ways = {"left": (u, v), "right": (v, u)}
        partners: dict[int | str, list[int | str]] = {}
        for way in [side] if self._problem.get("bipartite") else ["left", "right"]:
            for near, far in zip(*ways[way], strict=True):
                partners.setdefault(near, []).append(far)
        return partners

    def explain(self, id: int | str, /) -> str:
        """A vertex's partners, its price and its best alternatives, as `matchstream explain` prints them.

        An id that is on both sides gets two paragraphs. Raises InputError if no vertex has it.
        """
        from matchstream._interpreted import interpreting
        from pipeline.explain import explain_kept

        if self.estimate:
            raise InputError("an estimate has no pairs to explain: leave out estimate=True")
        if self._kept is None:
            raise InputError("this Result holds no prices: explain the one that solve or pair returned")
        bipartite, metric = self._problem["bipartite"], self._problem.get("points", {}).get("metric")
        with interpreting():
            return explained(explain_kept(self._kept, str(id), bipartite, self.objective, metric))

    def __repr__(self) -> str:
        return f"<{self._headline()}>"

    def _repr_html_(self) -> str:
        return _preview.as_html(self._headline(), self.matching, costs=self.cost is not None)

    def _headline(self) -> str:
        if self.estimate:
            facts = f"an estimate, the best weight is from {weight(self.weight)} to {bound(self.upper_bound)}"
        else:
            facts = f"{count(self.pairs, 'pair')}, {standing(self)}"
        return f"Result: {facts}{', not certified' * (not self.certified)}"

    @property
    def _problem(self) -> Mapping[str, Any]:
        return self.summary.get("problem", {})

    def _ids(self, column: str) -> list[int | str]:
        """As they went in. Where a side mixes integers with text, `matching` spells both as text."""
        from pipeline.results.kept import integer_rows

        ids = self.matching[column].to_pylist()
        if self._kept is not None and ids and isinstance(ids[0], str):
            for row in integer_rows(self._kept, column):
                ids[row] = int(ids[row])
        return ids


@dataclass(frozen=True, kw_only=True)
class Verification:
    """What a replay of the source proved about a stored result."""

    weight: float
    upper_bound: float
    ratio: float
    certified: bool
    pairs: int
    edges: int
    objective: str = "max-weight"
    cost: float | None = None
    lower_bound: float = -math.inf
    optimal: bool = False
    infeasible: bool = False  # what was proved is that no matching meets the requirements
