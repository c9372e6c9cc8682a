"""Puts a solve's state into words and figures."""

import time

from consumers.log import Traits
from pipeline.monitoring.memory import peak_resident_bytes
from pipeline.options import Options
from pipeline.passes.passes import Passes
from pipeline.reading.capacities import VertexCapacities
from pipeline.results.answer import Answer, Summary
from pipeline.solver.method import ratio_of
from pipeline.solver.methods import alternatives
from state.edges import Edges


def answer_of(
    passes: Passes,
    options: Options,
    capacities: VertexCapacities,
    traits: Traits,
    resumed: int,
    stopped: str | None,
    started: float,
) -> Answer:
    """The best answer so far. `started` is a reading of the monotonic clock."""
    method, intake, names = passes.method, passes.intake, passes.intake.table.names
    retained = alternatives(method) if options.out else Edges.empty()
    edges = sum(tally.edges for tally in passes.tallies.values())
    skipped = sum(tally.skipped for tally in passes.tallies.values())
    unknown = capacities.count_unknown(names)
    counts = (
        (skipped, "bad records skipped"),
        (intake.self_loops, "self loops, which are never matched"),
        (intake.nonpositive, "records of weight 0 or less, which are never matched"),
        (unknown, "ids in the capacities file that the log never mentions"),
    )
    notes = [f"{what}: {count:,}" for count, what in counts if count] + ["no edge was read"] * (edges == 0)
    summary = Summary(
        weight=method.weight,
        upper_bound=method.bound,
        ratio=ratio_of(method.weight, method.bound),
        certified=method.certified,
        epsilon=options.epsilon,
        stopped=stopped,
        pairs=method.matching.edges.size,
        passes=method.passes,
        resumed_from_pass=resumed,
        vertices=names.size,
        edges=edges,
        skipped=skipped,
        self_loops=intake.self_loops,
        nonpositive=intake.nonpositive,
        unknown_capacity_ids=unknown,
        peak_edges_held=method.peak_edges_held,
        peak_rss_bytes=peak_resident_bytes(),
        seconds=time.monotonic() - started,
        method=options.method,
        weighted=traits.weighted,
        problem=options.problem,
        read=options.read,
        sources=(passes.log.name,),
        range=tuple((span, passes.tallies[span.part]) for span in passes.spans),
        notes=(*traits.detected, *traits.warnings, *capacities.warnings, *notes),
        estimate=options.estimate,
    )
    return Answer(summary, names, method.matching, method.proof, method.vertices.capacity, retained)
