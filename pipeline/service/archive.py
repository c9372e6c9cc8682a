"""A served result as a result folder, with the vertices, counts and tallies that `solve` would record."""

import os
import shutil
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Batch
from consumers.errors import MatchstreamError
from consumers.log import Span, Tally
from pipeline.monitoring.status import Figures, peak_resident_bytes
from pipeline.passes.worker import Worker
from pipeline.reading.feed import Receipt, Sink, feed
from pipeline.reading.fixed import Fixed, FixedPair
from pipeline.reading.intake import Intake
from pipeline.results import write_result
from pipeline.results.answer import Answer, Summary
from pipeline.service.served import Frozen
from pipeline.solver.graph import carried, keys_of, renumbered
from pipeline.solver.signed_bounds import sum_up
from state.durable import reason
from state.edges import Edges, Matching
from state.proof import FurtherProofs, PairPrices, Proof

BUILDING = ".matchstream-archive"  # in the state folder, until its files are packed
_CHUNK_BYTES = 2**20
_AS_SERVED = (*Figures._fields, "objective", "certified", "epsilon", "locked", "held", "refused_locks")


class Archive(NamedTuple):
    """A tar in a file without a name, whose disk is freed when it is closed."""

    result: int
    file: BinaryIO
    size: int

    def chunks(self) -> Iterator[bytes]:
        """Its bytes. Several threads may read it at once."""
        for start in range(0, self.size, _CHUNK_BYTES):
            yield os.pread(self.file.fileno(), _CHUNK_BYTES, start)


async def packed(frozen: Frozen) -> Archive:
    """The result folder as a tar. One call at a time may use a state folder."""
    state, file = frozen.request.state, None
    try:
        file = tempfile.TemporaryFile(dir=state)  # noqa: SIM115 (the archive owns it)
        async with Worker() as worker:
            size = await worker(_pack, await _scanned(frozen, worker), state / BUILDING, file)
        archive, file = Archive(frozen.served.summary["result"], file, size), None
        return archive
    except OSError as error:
        raise MatchstreamError(f"cannot write an archive in {state}: {reason(error)}") from error
    finally:
        if file:
            file.close()


def _pack(answer: Answer, folder: Path, file: BinaryIO) -> int:
    shutil.rmtree(folder, ignore_errors=True)  # what a killed process left
    try:
        write_result(folder, answer, "csv")
        with tarfile.open(fileobj=file, mode="w") as tar:
            for path in sorted(folder.iterdir()):
                entry = tarfile.TarInfo(path.name)  # which names no user of this machine
                entry.size, entry.mtime = path.stat().st_size, int(time.time())
                with path.open("rb") as content:
                    tar.addfile(entry, content)
                path.unlink()
        file.flush()
        return file.tell()
    except MatchstreamError as error:
        if isinstance(error.__cause__, OSError):  # its advice is about --out
            raise error.__cause__ from None
        raise
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@dataclass
class _IntakeSink(Sink):
    intake: Intake

    def take(self, part: str, batch: Batch) -> None:
        self.intake.edges(batch)


async def _scanned(frozen: Frozen, worker: Worker) -> Answer:
    intake, spans = await worker(_intake, frozen), await frozen.view.pin()
    receipt = await feed(frozen.view, spans, _IntakeSink(intake), thread=worker)
    return await worker(_answer, frozen, intake, spans, receipt)


def _intake(frozen: Frozen) -> Intake:
    """One that knows the capacities in force, and the ends of the locks that have no edge."""
    evidence, names, locks = frozen.served.evidence, frozen.served.pairs.names, []
    assert evidence is not None
    for u, v, gain in zip(*(column.tolist() for column in evidence.locked.edges[:3]), strict=True):
        left, right = (v, u) if names.side[u] else (u, v)
        locks.append(FixedPair(str(names.id_of(left)), str(names.id_of(right)), gain, 1, 0, 0))
    return Intake(frozen.rules.after(Fixed(frozen.view.overrides.capacities, tuple(locks))))


def _answer(frozen: Frozen, intake: Intake, spans: list[Span], receipt: Receipt) -> Answer:
    intake.settle()
    pairs, evidence, names = frozen.served.pairs, frozen.served.evidence, intake.table.names
    assert evidence is not None
    numbers = intake.table.find(pairs.names)
    # A vertex that the solver does not know has no edge, so its price is the least that there can be.
    least = 0.0 - (frozen.request.problem.unmatched_cost or 0.0)
    proof, more = two_proofs(evidence.proofs)
    matching = carried(Matching(Edges.of(pairs.u, pairs.v, pairs.weight), pairs.count), numbers)
    assert matching.edges.size == len(pairs.u), "a served pair is neither live nor locked"
    absent = intake.rules.absent(names)
    return Answer(
        _summary(frozen, intake, tuple((span, receipt.tallies[span.part]) for span in spans), absent.size),
        names,
        matching,
        _carried_proof(proof, numbers, names.size, least),
        intake.limits.capacity,
        _best_records(evidence.retained, numbers),
        FurtherProofs(more=more and _carried_proof(more, numbers, names.size, 0.0)),
        absent=(absent, intake.rules.limits(absent).capacity),
        held=carried(evidence.held, numbers),
        locked=carried(evidence.locked, numbers),
    )


def _summary(frozen: Frozen, intake: Intake, range: tuple[tuple[Span, Tally], ...], absent: int) -> Summary:
    served, request, traits = frozen.served, frozen.request, frozen.traits
    facts, total = served.summary, sum((tally for _, tally in range), Tally())
    assert served.evidence is not None
    return Summary(
        **{key: facts[key] for key in _AS_SERVED},
        stopped=None if facts["certified"] else "the service had not yet proved epsilon",
        as_of=facts["as_of"],
        pairs=len(served.pairs.u),
        passes=0,
        resumed_from_pass=0,
        vertices=intake.table.size,
        edges=total.edges,
        skipped=total.skipped,
        self_loops=intake.self_loops,
        nonpositive=intake.nonpositive,
        unknown_capacity_ids=absent + intake.added,
        peak_edges_held=served.evidence.retained.size,
        peak_rss_bytes=peak_resident_bytes(),
        seconds=0.0,
        method=request.target.method,
        weighted=traits.weighted,
        problem=request.problem,
        read=request.read,
        sources=tuple(facts["sources"]),
        range=range,
        notes=(*traits.detected, *traits.warnings, f"result {facts['result']} of a service"),
    )


def two_proofs(proofs: Sequence[Proof]) -> tuple[Proof, Proof | None]:
    """A certificate has room for two. A third, which shifts the vertex prices, goes into the first.

    What that sum loses to rounding goes into the second, rounded up. So the total rises by at most 2**-52 of
    the first two's prices, which is within the margin of their bound.
    """
    first, second, shift = (*proofs, None, None)[:3]
    assert first is not None and len(proofs) <= 3
    if second is None or shift is None:
        return first, second
    total = first.prices + shift.prices
    part = total - first.prices
    lost = (first.prices - (total - part)) + (shift.prices - part)  # exactly, by Knuth's two-sum
    return first._replace(prices=total), second._replace(prices=sum_up(second.prices, lost))


def _carried_proof(proof: Proof, numbers: NDArray[np.int32], size: int, others: float) -> Proof:
    """Under new numbers, without the vertices numbered -1. Any further vertex has the price `others`."""
    kept, prices, sets = np.flatnonzero(numbers >= 0), np.full(size, others), proof.sets
    prices[numbers[kept]] = proof.prices[kept]
    innermost, inside = (
        np.full(size if len(sets.price) else 0, -1, np.int32),
        kept[kept < len(sets.innermost)],
    )
    if len(sets.price):
        innermost[numbers[inside]] = sets.innermost[inside]
    u, v, price, capacity = proof.pairs
    edges, capacity = carried(Matching(Edges.of(u, v, price), capacity), numbers)
    return Proof(prices, sets._replace(innermost=innermost), PairPrices(*edges[:3], capacity))


def _best_records(retained: Edges, numbers: NDArray[np.int32]) -> Edges:
    """One for each pair, under new numbers."""
    edges = renumbered(Edges.of(*retained[:3]), numbers)
    edges = edges.take(np.minimum(edges.u, edges.v) >= 0)
    edges = edges.take(np.argsort(-edges.weight, kind="stable"))
    return edges.take(np.unique(keys_of(edges.u, edges.v), return_index=True)[1])
