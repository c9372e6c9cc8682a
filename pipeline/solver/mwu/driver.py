"""The multiplicative-weights loop (Algorithms 1, 4 and 6) as a method, with the oracle as a part.

A run is one opening pass, any that choose a subgraph, and then one call of the oracle in each pass. The
driver decides what each pass is for, and when to round and to stop. `Search` moves alpha and delta, and
`WitnessStore` turns witnesses into a matching. A subclass supplies:

- `make_oracle`: an `Oracle`, which owns the constraints, their weights, the scan and the proof.
- `__init__`, `admit` or any later step: may raise `UnsupportedError` to refuse the problem.
- `first_guess`: alpha's start, from what the opening found.
- `opened`: may set `subgraph`. Each pass is then one of its rounds, until `chosen` is told of the last.
- `shape`: the weights that the oracle picks by, with 0 for an edge that is filtered out. Proofs
  still cover every edge at its true weight.
- `initial_log_weights` and `spread`: the start and the logarithm of Corollary 2.
- `export` and `restore`, extended with its own state. `restore` here calls `make_oracle`,
  `initial_log_weights` and `spread`, so a subclass restores its own state first.
"""

import math
import sys
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from pipeline.solver import bounds
from pipeline.solver.graph import distinct
from pipeline.solver.method import (
    EdgeSink,
    PassSummary,
    Task,
    UnsupportedError,
    Vertices,
    ratio_of,
    weight_of,
)
from pipeline.solver.mwu.opening import Opening
from pipeline.solver.mwu.oracle import Floats, Oracle, Witness
from pipeline.solver.mwu.rounding import INTEGRALITY, Average, WitnessStore, fractional_weight
from pipeline.solver.mwu.search import Guess, Progress, Search, last_stride, most_guesses, stages_of, strides
from pipeline.solver.mwu.subgraph import Subgraph
from state.arrays import Arrays, numbers, require, require_form
from state.edges import UNLIMITED, Edges, Matching
from state.proof import Prices

_ROUNDING_GROWTH = 1.125  # witnesses are rounded each time the number of passes has grown by this factor
_LEAST_SLACK = 2**10 * math.ulp(0)  # for each vertex: with less, prices are too coarse to converge


class _Relay(EdgeSink):
    """Hands each batch on. After the first pass numbers are final, so the oracles keep what they find."""

    def __init__(self, scan: Callable[[Edges], None]) -> None:
        self._scan, self._records = scan, 0

    def take(self, vertices: Vertices, edges: Edges) -> None:
        self._records += edges.size
        self._scan(edges)

    def summary(self, vertices: Vertices) -> PassSummary:
        return PassSummary(self._records, [])


class MultiplicativeWeights(WitnessStore):
    """Holds the guesses of alpha that are still open, and gives each of them every pass."""

    side_by_side = False  # whether all guesses run at once (Theorem 5), or one descends (Algorithm 4)
    closes_odd_sets = False  # whether the oracle's proofs can reach the optimum of a general graph
    epsilon_share = 1.0  # how much of epsilon the iterations may lose

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        if task.max_edges is not None:
            raise UnsupportedError("it stores every witness, and cannot keep to --max-edges")
        if task.estimate and task.capacitated and task.edge_capacity != UNLIMITED:
            raise UnsupportedError("with capacities, --estimate needs --edge-capacity unlimited")
        self._require_few_guesses(1)
        self.progress = Progress()
        self.subgraph: Subgraph | None = None  # while its rounds last
        self.guesses: list[Guess] = []
        self._search: Search  # once there are guesses

    @property
    def _opening_factor(self) -> int:
        """The optimum is at most this many times the opening's weight."""
        return 6 if self.task.weighted else 2

    def _require_few_guesses(self, vertices: int) -> None:
        """The paper's schedule opens all its guesses at once, and their number grows as 1 / epsilon."""
        if self.side_by_side and self.task.paper_schedule:
            guesses = strides(1, self._opening_factor, last_stride(self.epsilon_share * self.task.epsilon))
            if guesses > (most := most_guesses(self.task, vertices)):
                large = most < most_guesses(self.task, 1)
                graph = f" for {vertices:,} vertices in this machine's memory" if large else ""
                raise UnsupportedError(
                    f"at epsilon {self.task.epsilon:g}, --schedule paper runs {guesses:,} guesses of the "
                    f"optimum side by side, and the limit{graph} is {most:,}: raise --epsilon"
                )

    @abstractmethod
    def make_oracle(self, log_weights: Floats) -> Oracle:
        """A fresh oracle, whose vertices start with these weights."""

    def admit(self, vertices: Vertices) -> None:
        """Sees the vertices so far at each batch of the opening pass, in case there are too many."""

    def first_guess(self) -> float:
        """A value that the optimum does not exceed."""
        if self.task.capacitated:
            return self.bound
        return self._opening_factor * self.progress.opening_weight

    def initial_log_weights(self) -> Floats:
        """Per vertex: ln u, which is -inf for a vertex that takes no part."""
        return np.where(self.vertices.capacity > 0, 0.0, -np.inf)

    def spread(self, oracle: Oracle) -> float:
        """The logarithm in the number of iterations."""
        return oracle.spread

    def shape(self, edges: Edges) -> Floats:
        """The weights that the oracle sees: at most the true ones."""
        return edges.weight

    def opened(self) -> None:
        """The opening pass has ended, and found an edge."""

    def chosen(self, subgraph: Subgraph) -> None:
        """The subgraph's last round has ended."""

    @property
    def done(self) -> bool:
        return self.progress.ended

    @property
    def edges_held(self) -> int:
        return super().edges_held + sum(guess.oracle.edges_held for guess in self.guesses)

    @property
    def nbytes(self) -> int:
        weights = sum(array.nbytes for guess in self.guesses for array in guess.oracle.export().values())
        edges = self.edges_held + self.matching.edges.size
        return weights + self.proof.prices.nbytes + edges * (16 + 8 * self.task.tags)

    def begin_pass(self) -> EdgeSink:
        if not self.passes:
            return Opening(self.task.tags, self.admit)
        for guess in self.guesses:
            guess.oracle.begin(guess.alpha, self._search.stage.delta)
        if self.subgraph:
            self.subgraph.begin_round()
        return _Relay(self._scan)

    def _scan(self, edges: Edges) -> None:
        if self.candidate:
            self.candidate.scan(edges)
        if self.subgraph:
            self.subgraph.scan(edges)
        elif self.guesses:
            weights = self.shape(edges)
            for guess in self.guesses:
                guess.oracle.scan(edges, weights)

    def step(self, summary: PassSummary) -> None:
        with np.errstate(over="ignore"):
            self.confirm_candidate()
            if self.passes == 1:
                self._end_opening(summary)
            elif self.progress.closing is not None:
                self._end(self.progress.closing)
            elif self.guesses:
                self._iterate()
            elif subgraph := self.subgraph:
                subgraph.end_round()
                if not subgraph.rounds_left:
                    self.subgraph = None
                    self.chosen(subgraph)
            if not (self.done or self.guesses or self.subgraph):
                self._start_iterations()
        if not (self.done or self.task.paper_schedule):
            self._stop_if_proved()

    def _end_opening(self, summary: PassSummary) -> None:
        heaviest, matched = summary.violation, distinct(summary.edges, self.vertices.size)
        assert heaviest is not None
        self.offer_proof(*bounds.prove(self.task, self.vertices, Prices.of(), heaviest))
        self.peak_edges_held = matched.size
        if not matched.size or math.isinf(self.bound):
            self.progress.ended = True
            return
        weight = weight_of(Matching(matched, np.ones(matched.size, np.int64)))
        self.progress.records = summary.records
        self.progress.opening_weight = max(weight, float(heaviest.max()))
        if self.task.estimate:
            rounded_up = math.fsum(np.append(matched.weight, -weight).data) < 0
            self.weight = max(math.nextafter(weight, 0) if rounded_up else weight, float(heaviest.max()))
        else:
            # A record that is the heaviest at one of its ends needs no pass to confirm it.
            sure = matched.take(matched.weight == np.minimum(heaviest[matched.u], heaviest[matched.v]))
            self.offer_matching(Matching(sure, np.ones(sure.size, np.int64)))
            self.store(matched)
            self._round()
        self.opened()

    def _fresh_oracle(self) -> Oracle:
        return self.make_oracle(self.initial_log_weights())

    def _plan(self) -> None:
        task, oracle = self.task, self._fresh_oracle()
        epsilon = self.epsilon_share * task.epsilon
        stages = stages_of(oracle, epsilon, self.spread(oracle), task.paper_schedule)
        self._search = Search(
            task, self.vertices.size, self.progress, stages, self._fresh_oracle, self.side_by_side
        )

    def _start_iterations(self) -> None:
        self._require_few_guesses(self.vertices.size)
        self._plan()
        low, high = self.progress.opening_weight, max(self._highest_guess(), self._least_guess())
        self.progress.last_pass = self.passes + self._search.most_passes(low, high) + 1
        ending = "runs to its end" if self.task.paper_schedule else "stops as soon as epsilon is proved"
        self.note(f"at most {self.progress.last_pass:,} passes in the worst case; the run {ending}")
        self._next_stage()

    def _highest_guess(self) -> float:
        first = min(self.first_guess(), sys.float_info.max / 2)
        return first if self.task.paper_schedule else min(first, self.bound)

    def _least_guess(self) -> float:
        return max(self.weight, self.progress.fractional, self.progress.opening_weight)

    def _next_stage(self) -> None:
        self.guesses = self._search.next_stage(self.guesses, self._least_guess(), self._highest_guess())

    def _iterate(self) -> None:
        progress, search, stage = self.progress, self._search, self._search.stage
        going, advanced = [], False
        for guess in self.guesses:
            if proved := guess.oracle.prove(self.bound):
                self.offer_proof(*proved)
            if (witness := guess.oracle.witness()) is not None:
                guess.oracle.update(witness, stage.rates)
                self._keep(guess, witness)
                advanced = True
            if witness is not None or search.descend(guess, self._least_guess()):
                going.append(guess)
        progress.iterations += advanced
        self.guesses = going or self.guesses
        if self.backlog_full or self.passes >= progress.next_rounding:
            self._round()
        spent = not going or progress.iterations >= stage.iterations
        if self.passes + 1 >= progress.last_pass or (spent and search.in_last_stage):
            self._round()
            self._end("the method's last iteration did not prove the target: use the default method")
        elif not search.in_last_stage:
            if not (spent or search.stalled(1 - ratio_of(self._least_guess(), self.bound))):
                self.guesses = search.follow_bounds(self.guesses, self._least_guess(), self.bound)
            elif search.next_stage_fits(self._least_guess(), self._highest_guess()):
                self._next_stage()
            else:
                self._round()
                self._end("a smaller step needs too many guesses side by side: use the default method")

    @property
    def _has_gap(self) -> bool:
        """Whether the oracle's prices bound only fractional matchings, which may outweigh any real one."""
        return not (self.task.bipartite or self.closes_odd_sets)

    def _keep(self, guess: Guess, witness: Witness) -> None:
        if not self.task.estimate:
            self.store(witness.edges)
            return
        guess.average.add(witness, self.vertices, self.progress.opening_weight)
        value = guess.average.lower_bound(self.progress.opening_weight)
        self.progress.fractional = max(self.progress.fractional, value)
        # The average respects no odd set, and the float 2/3 is below the true one.
        self.weight = max(
            self.weight, value if self.task.bipartite else math.nextafter(value * INTEGRALITY, 0)
        )

    def _round(self) -> None:
        self.progress.next_rounding = math.ceil(self.passes * _ROUNDING_GROWTH)
        if self.round_stored() and self._has_gap:
            self.progress.fractional = fractional_weight(self.task, self.vertices, self.retained)

    def _stop_if_proved(self) -> None:
        if self.certified:
            self.progress.ended = True
        elif self.task.epsilon * self.bound < _LEAST_SLACK * self.vertices.size:
            self._end("rounding error is as large as the gap: scale up tiny weights")
        elif self._has_gap and not self.candidate:
            target, fractional = 1 - self.task.epsilon, self.progress.fractional
            behind = self.task.estimate or self.weight < target * fractional
            out_of_reach = behind and fractional >= target * self.bound
            exhausted = fractional >= (1 - self.task.epsilon / 4) * self.bound
            if (out_of_reach or exhausted) and self.weight >= INTEGRALITY * target * self.bound:
                self._end("")

    def _end(self, reason: str) -> None:
        if self.candidate:
            self.progress.closing = reason
            return
        self.progress.ended = True
        if self._has_gap:
            reason = (
                "on a general graph this method promises only 2/3 (1 - epsilon): "
                "use the default method, or --bipartite if the columns are separate sets"
            )
        self.stop_reason = None if self.certified else reason

    def export(self) -> tuple[dict[str, Any], Arrays]:
        values, arrays = super().export()
        guesses = [[guess.alpha, guess.average.value, guess.average.terms] for guess in self.guesses]
        values |= {"progress": dict(vars(self.progress)), "guesses": guesses, "weight": self.weight}
        for number, guess in enumerate(self.guesses):
            arrays[f"loads{number}"] = guess.average.loads
            arrays |= {f"oracle{number}.{name}": array for name, array in guess.oracle.export().items()}
        return values, arrays

    def restore(self, vertices: Vertices, values: dict[str, Any], arrays: Arrays) -> None:
        super().restore(vertices, values, arrays)
        require(values["progress"].keys() == vars(self.progress).keys(), "progress")
        require_form(values["guesses"], [[0.0, 0.0, 0]] * len(values["guesses"]), "guesses")
        self.progress, self.weight = Progress(**values["progress"]), values["weight"]
        if values["guesses"]:
            self._plan()
            require(0 <= self.progress.stage < len(self._search.stages), "stage")
        for number, (alpha, value, terms) in enumerate(values["guesses"]):
            prefix = f"oracle{number}."
            own = {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}
            self._fresh_oracle().check(own)
            self.guesses.append(self._search.guess(alpha, own))
            loads = numbers(arrays, f"loads{number}", vertices.size * self.task.estimate)
            self.guesses[-1].average = Average(loads, value, terms)
