"""One solve, from opening the log to writing the result."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from consumers.errors import InputError, LogChangedError
from consumers.log import Log, Span, Tally, Traits
from pipeline.monitoring.status import Observer
from pipeline.passes.advance import Passes
from pipeline.passes.report import answer_of
from pipeline.passes.run import Run, running
from pipeline.passes.signs import MixedSigns
from pipeline.ray import cluster_for
from pipeline.reading.feed import BadRecords, Cluster, RemovalError, Sink, feed
from pipeline.reading.finite import FiniteOnly
from pipeline.reading.fixed import Fixed
from pipeline.reading.intake import Intake
from pipeline.reading.live_edges import LiveEdges
from pipeline.reading.mutual import MutualPairs, require_one_set, without_cluster
from pipeline.reading.rules import Rules
from pipeline.reading.spool import Spool
from pipeline.requests import SolveRequest, needs_one_machine, with_implied_repeats
from pipeline.results.answer import Answer
from pipeline.solver import methods
from pipeline.solver.method import Method, UnsupportedError
from state.arrays import Arrays

_STAYS_BIPARTITE = (
    "the source says that its two columns of ids are separate sets, so --no-bipartite is ignored"
)


async def solve_log(log: Log, request: SolveRequest, observer: Observer) -> Answer:
    """Solve a log that is not yet open. Cancelling stops it promptly, and keeps the last snapshot."""
    with _refusals(request.target.method):
        async with running(request, observer) as run:
            run.cleanup.push_async_callback(log.close)
            traits = await log.open()
            if traits.bipartite and request.read.one_set:
                traits = replace(traits, warnings=(*traits.warnings, _STAYS_BIPARTITE))
            observer.opened(traits)
            request = _as_read(request, traits)
            require_one_set(request.problem, traits)
            request = replace(request, cluster=without_cluster(request.problem, request.cluster, observer))
            run.request = request = with_implied_repeats(request, traits)
            if request.cluster.ray and request.read.history_flag:
                raise needs_one_machine("a log that adds and removes pairs")
            if request.cluster.ray and request.held:
                raise needs_one_machine("a result with held pairs")
            held = hashlib.sha256(ascii(request.held).encode()).hexdigest()[:16]
            rules = await run.prepare(log.name, traits, {"hold": held} if request.held else {})
            cluster = await run.cleanup.enter_async_context(cluster_for(request.cluster, log, observer))
            solve = _Solve(run, log, traits, rules, cluster)
            passes, resumed = await solve.make_passes()
            answer = await run.worker(answer_of, passes, run.request, log.name, traits, resumed, run.started)
            answer = replace(answer, summary=replace(answer.summary, as_of=solve.as_of))
            await run.finish(passes, traits, answer)
            return answer


def _as_read(request: SolveRequest, traits: Traits) -> SolveRequest:
    """With what the log said of its sides. An option that had no bearing on it is not stored."""
    problem = replace(request.problem, bipartite=request.problem.bipartite or traits.bipartite)
    return replace(request, problem=problem, read=replace(request.read, one_set=traits.one_set))


@contextmanager
def _refusals(method: str) -> Iterator[None]:
    try:
        yield
    except UnsupportedError as error:
        raise InputError(
            f"--method {method} cannot solve this problem: {error}. "
            "Leave out --method to use the default, reprice"
        ) from None


@dataclass
class _Solve:
    """Decides where a run starts, and what its passes read."""

    run: Run
    source: Log
    traits: Traits
    rules: Rules
    cluster: Cluster | None

    def __post_init__(self) -> None:
        run = self.run
        self.request, self.worker = run.request, run.worker
        self.status, self.observer = run.status, run.observer
        self._bad = BadRecords(self.request.on_bad == "skip", self.observer)
        self._changing = self.request.read.history_flag is not None  # whether later records end earlier ones
        self._changing |= bool(self.request.held)  # whose edges must be known to be live before a first pass
        self._live: LiveEdges | None = None

    @property
    def as_of(self) -> float | None:
        """Where the window ends. Times are read only from a log that changes."""
        return self._live.as_of if self._live else self.request.read.as_of

    async def make_passes(self) -> tuple[Passes, int]:
        """The passes when they have ended, and how many of them an earlier run made."""
        passes, log = await self._start()
        spans, resumed = passes.spans, passes.method.passes
        try:
            return await self._run_passes(passes, log), resumed
        except RemovalError as removal:
            if passes.method.passes:
                raise
            self.observer.note(removal.note)
        except LogChangedError:
            skipped = any(tally.skipped for tally in passes.tallies.values())
            if (
                not (resumed and skipped)
                or self.request.problem.signed
                or isinstance(self.source, FiniteOnly)
            ):
                raise
            # The snapshot may be of the first release, which skipped the weight -inf.
            self.source, self.cluster = FiniteOnly(self.source), None
            return await self.make_passes()
        self._changing = True
        log = self._log_of(spans)
        return await self._run_passes(await self._before_any_pass(log, spans), log), resumed

    async def _before_any_pass(self, log: Log, spans: list[Span]) -> Passes:
        fixed = Fixed()
        if self._live:
            from pipeline.passes.fixing import fix

            self.status.pass_number = 1
            overrides = await self._live.overrides()
            fixed = await fix(log, spans, self.rules, overrides, self.request.held, self.status)
        return self._with_signs(Passes(*self._fresh(fixed), spans, {}))

    def _fresh(self, fixed: Fixed) -> tuple[Intake, Method]:
        problem, target = self.request.problem, self.request.target
        task = self.worker.task(problem, target, self.traits.weighted, self.request.exact_records)
        rules = self.rules.after(fixed)
        task = replace(
            task,
            capacitated=task.capacitated or max(fixed.capacities.values(), default=0) > 1,
            edge_capacity=None if rules.counts_each_pair else task.edge_capacity,
        )
        return Intake(rules), methods.create(target.method, task)

    def _log_of(self, spans: list[Span]) -> Log:
        """What the passes over these spans read."""
        log, problem, folder = self.source, self.request.problem, self.request.state
        read = problem.reading(self.request.read)
        if self._changing:
            log = self._live = LiveEdges(
                log, spans, read, problem.bipartite, self.status, folder, self._bad, self.observer.warn
            )
            self.run.cleanup.push_async_callback(log.close)
        if problem.mutual:
            return MutualPairs(log, spans, read, self.status, folder, self._bad, self.observer)
        return Spool(log, folder) if self.request.spool and not self._changing else log

    def _restore(self, values: dict[str, Any], arrays: Arrays) -> Passes:
        self._changing |= values.get("removals", False)
        passes = self._with_signs(Passes.restore(*self._fresh(Fixed.restore(values)), values, arrays))
        if passes.signs:
            passes.signs.restore(values)
        return passes

    def _with_signs(self, passes: Passes) -> Passes:
        """Under any other rule for repeats, a pair has one weight, to which its negative records count."""
        problem = self.request.problem
        drops_negatives = self.request.read.repeats == "max" and not (problem.signed or problem.mutual)
        return replace(passes, signs=MixedSigns(passes.intake) if drops_negatives else None)

    async def _start(self) -> tuple[Passes, Log]:
        """Go on from the snapshot, unless it is of a finished run whose log has moved on."""
        self._fresh(Fixed())  # a method refuses a problem before anything is read
        status, passes = self.status, None
        if self.run.checkpoints:
            passes = await self.worker(self.run.checkpoints.load, self._restore, self.observer)
        total = sum(passes.tallies.values(), Tally()) if passes else Tally()
        if total.skipped and not total.edges:  # only a first pass tells whether any record is readable
            passes = None
        if self._changing and self.cluster:
            raise needs_one_machine(f"the run in {self.request.state} met removals, so it")
        spans = passes.spans if passes and not passes.done else await self.source.pin()
        log = self._log_of(spans)
        if passes and (not passes.done or await self._unchanged(passes, log, spans)):
            status.bad_records = total.skipped
            self.run.resume(passes, "the log is unchanged")
            return passes, log
        if passes:
            self.observer.note("the log has changed since the last run: solving it afresh")
        return await self._before_any_pass(log, spans), log

    async def _unchanged(self, passes: Passes, log: Log, spans: list[Span]) -> bool:
        if spans != passes.spans:
            return False
        try:
            return (
                await feed(log, spans, Sink(), status=self.status, cluster=self.cluster)
            ).tallies == passes.tallies
        except RemovalError:
            return False

    async def _run_passes(self, passes: Passes, log: Log) -> Passes:
        advance = partial(passes.advance, log, self.worker, self.status, self._bad, self.cluster)
        await self.run.loop(passes, advance, partial(self._saved_too, passes))
        if await passes.settle_signs(log, self.worker, self.status, self.cluster):
            await self.run.save(passes, self._saved_too(passes))
        return passes

    def _saved_too(self, passes: Passes) -> dict[str, Any]:
        removals = self._live is not None and self._live.has_removals
        return passes.intake.rules.fixed.export() | {"removals": removals}
