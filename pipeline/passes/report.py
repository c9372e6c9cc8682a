"""Puts a solve's state into words and figures."""

import math
import time

from consumers.log import Tally, Traits
from pipeline.monitoring.status import peak_resident_bytes
from pipeline.passes.advance import Passes
from pipeline.reading.capacities import VertexCapacities
from pipeline.requests import SolveRequest
from pipeline.results.answer import Answer, Summary
from pipeline.solver.method import Method, ratio_of
from pipeline.solver.methods import alternatives
from state.edges import Edges


def answer_of(
    passes: Passes,
    request: SolveRequest,
    capacities: VertexCapacities,
    source: str,
    traits: Traits,
    resumed: int,
    started: float,
) -> Answer:
    """The best answer so far. `started` is a reading of the monotonic clock."""
    method, intake, names = passes.method, passes.intake, passes.intake.table.names
    retained = alternatives(method) if request.out else Edges.empty()
    total, unknown = sum(passes.tallies.values(), Tally()), capacities.count_unknown(names)
    notes = (*capacities.warnings, *passes.warnings(), *count_notes(passes, capacities, unknown))
    summary = Summary(
        weight=method.weight,
        upper_bound=method.bound,
        ratio=ratio_of(method.weight, method.bound),
        certified=method.certified,
        epsilon=request.target.epsilon,
        stopped=None if method.certified else method.stop_reason or _limit_reached(method, request),
        pairs=method.matching.edges.size,
        passes=method.passes,
        resumed_from_pass=resumed,
        vertices=names.size,
        edges=total.edges,
        skipped=total.skipped,
        self_loops=intake.self_loops,
        nonpositive=intake.nonpositive,
        unknown_capacity_ids=unknown,
        peak_edges_held=method.peak_edges_held,
        peak_rss_bytes=peak_resident_bytes(),
        seconds=time.monotonic() - started,
        method=request.target.method,
        weighted=traits.weighted,
        problem=request.problem,
        read=request.read,
        sources=(source,),
        range=tuple((span, passes.tallies[span.part]) for span in passes.spans),
        notes=(*traits.detected, *traits.warnings, *notes),
        estimate=request.target.estimate,
    )
    return Answer(summary, names, method.matching, method.proof, method.vertices.capacity, retained)


def count_notes(passes: Passes, capacities: VertexCapacities, unknown_ids: int) -> list[str]:
    """A line for each kind of record or id that took no part."""
    total, listing = sum(passes.tallies.values(), Tally()), "" if capacities.in_memory else " file"
    counts = (
        (total.skipped, "bad records skipped"),
        (passes.intake.self_loops, "self loops, which are never matched"),
        (passes.intake.nonpositive, "records of weight 0 or less, which are never matched"),
        (unknown_ids, f"ids in the capacities{listing} that the log never mentions"),
    )
    return [f"{what}: {count:,}" for count, what in counts if count] + ["no edge was read"] * (
        not total.edges
    )


def _limit_reached(method: Method, request: SolveRequest) -> str:
    if method.passes >= (request.max_passes or math.inf):
        return f"stopped after pass {method.passes}: raise --max-passes"
    return f"stopped after {request.time_limit:g} seconds: raise --time-limit"
