"""Puts a solve's state into words and figures."""

import math
import time

import numpy as np

from consumers.decode.cells import shown
from consumers.decode.vocabulary import cost_column
from consumers.log import Tally, Traits
from pipeline.monitoring.status import Figures, peak_resident_bytes
from pipeline.passes.advance import Passes
from pipeline.passes.figures import figures_of, whole_matching
from pipeline.passes.shortage import shortage_of
from pipeline.problem import MAX_WEIGHT, MIN_COST
from pipeline.requests import SolveRequest
from pipeline.results.answer import Answer, Summary
from pipeline.solver.method import Method
from pipeline.solver.methods import alternatives
from state.edges import Edges, Matching
from state.proof import FurtherProofs, Proof

_ALIKE = 0.01  # weights this close, as a share of the greatest, look like a constant less a cost


def answer_of(
    passes: Passes,
    request: SolveRequest,
    source: str,
    traits: Traits,
    resumed: int,
    started: float,
) -> Answer:
    """The best answer so far. `started` is a reading of the monotonic clock."""
    method, intake, names = passes.method, passes.intake, passes.intake.table.names
    retained = method.retained if request.explainable else Edges.empty()
    if request.out:
        retained = alternatives(method)
    capacities, total = intake.rules.capacities, sum(passes.tallies.values(), Tally())
    absent = intake.rules.absent(names)
    unknown = absent.size + intake.added
    fixed, (locked, held) = intake.rules.fixed, intake.rules.fixed_uses(intake.table)
    notes = (*capacities.warnings, *doubts(passes, traits), *count_notes(passes, unknown), *fixed.notes())
    matching, figures, proof = whole_matching(intake, method), figures_of(intake, method), method.proof
    further = FurtherProofs(method.pair_price, method.limit_proof, method.witness)
    stopped: str | None
    if shortage := shortage_of(intake, method.witness):
        matching, proof = Matching.empty(), Proof.of(np.zeros(names.size))
        further = FurtherProofs(witness=None if intake.overbooked.any() else method.witness)
        figures = Figures(0.0, None, -math.inf, math.inf, 0.0, False)
        stopped = f"the requirements cannot be met: {shortage.told}"
    else:
        stopped = None if method.certified else method.stop_reason or _limit_reached(method, request)
    summary = Summary(
        **figures._asdict(),
        certified=stopped is None,
        epsilon=request.target.epsilon,
        stopped=stopped,
        pairs=matching.edges.size,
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
        objective=request.problem.objective,
        infeasible=shortage is not None,
        locked=fixed.locked,
        held=fixed.held,
        refused_locks=fixed.refused_locks,
    )
    idle = (absent, intake.rules.limits(absent).capacity)
    return Answer(
        summary,
        names,
        matching,
        proof,
        intake.limits.capacity,
        retained,
        further,
        shortage,
        idle,
        held,
        locked,
    )


def doubts(passes: Passes, traits: Traits) -> list[str]:
    """Warnings that the records may mean something other than they were taken to."""
    objective, gains = passes.intake.rules.problem.objective, passes.intake.gains
    if objective != MIN_COST and traits.weighted and (name := cost_column(traits.detected)):
        doubt = f"the weights are in the column {name}, and the heaviest pairs are chosen"
    elif objective == MAX_WEIGHT and 0 < gains.greatest - gains.least <= _ALIKE * gains.greatest < math.inf:
        doubt = f"all weights lie within {_ALIKE:.0%} of each other, so the proof hardly tells them apart"
    else:
        return passes.warnings()
    return [
        *passes.warnings(),
        f"{doubt}; for the least total cost, give the costs themselves with --minimize",
    ]


def count_notes(passes: Passes, unknown_ids: int) -> list[str]:
    """A line for each kind of record or id that took no part."""
    intake, total = passes.intake, sum(passes.tallies.values(), Tally())
    listing = "" if intake.rules.capacities.in_memory else " file"
    lacking = "that no row has" if intake.rules.problem.points else "that the log never mentions"
    absent = intake.rules.absent(intake.table.names) if unknown_ids else None
    pairs = intake.rules.forbidden_in_vain(intake.table)
    counts = (
        (total.skipped, "bad records skipped", ()),
        (intake.self_loops, "self loops, which are never matched", ()),
        (intake.nonpositive, "records of weight 0 or less, which are never matched", ()),
        (
            unknown_ids,
            f"ids in the capacities{listing} {lacking}",
            [absent.id_of(0)] if absent and absent.size else (),
        ),
        (len(pairs), f"pairs of --forbid with an id {lacking}", pairs[0] if pairs else ()),
    )
    lines = [
        f"{what}: {count:,}" + f", such as {', '.join(map(shown, example))}" * bool(example)
        for count, what, example in counts
        if count
    ]
    return lines + ["no edge was read"] * (not total.edges)


def _limit_reached(method: Method, request: SolveRequest) -> str:
    if method.passes >= (request.max_passes or math.inf):
        return f"stopped after pass {method.passes}: raise --max-passes"
    return f"stopped after {request.time_limit:g} seconds: raise --time-limit"
