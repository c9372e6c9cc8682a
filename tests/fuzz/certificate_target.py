"""Certificates. One byte chooses a result, one whether to understate its bound, and the rest edits it."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import matchstream
from consumers.batch import Batch
from consumers.errors import InputError, VerificationError
from consumers.ids import Ids
from consumers.log import Tally
from pipeline.reading.capacities import read_capacities
from pipeline.reading.pair_lists import PairLists
from pipeline.results import read_certificate, read_matching, read_summary
from pipeline.results.layout import CERTIFICATE, SUMMARY
from pipeline.verify.audit import Audit
from tests.fuzz.containers import EDIT_BYTES, edited
from tests.support.snapshots import GRAPH, RUNS, optimum_of

MAX_BYTES = 2 + 4 * EDIT_BYTES
INSTRUMENTED = ("state.container", "pipeline.results", "pipeline.verify")
_NAMES = ("bipartite", "general", "capacities")


def seeds():
    return [bytes([run, 0, 4, 0, 0, 0]) for run in range(len(_NAMES))]


@cache
def _solved(run):
    """The files of a result with text ids, its summary, its records and the optimum."""
    u, v, weight = GRAPH
    left, right = [f"é{id}" if run == "bipartite" else str(id) for id in u], list(map(str, v))
    with tempfile.TemporaryDirectory() as out:
        matchstream.solve((left, right, weight), **RUNS[run], out=out)
        files = {path.name: path.read_bytes() for path in Path(out).iterdir()}
        summary = read_summary(Path(out, SUMMARY))
    return files, summary, Batch(Ids.of(left), Ids.of(right), np.array(weight), 0), optimum_of(run)


def check(data, folder):
    """Only our own errors are raised, and a bound that is accepted is at least the optimum."""
    files, summary, batch, optimum = _solved(_NAMES[sum(data[:1]) % len(_NAMES)])
    for name, content in files.items():
        (folder / name).write_bytes(content)
    (folder / CERTIFICATE).write_bytes(edited(folder / CERTIFICATE, "certificate", data[2:]))
    if sum(data[1:2]) % 2:
        bound = optimum * (1 - 1e-9)
        summary = replace(summary, upper_bound=bound, ratio=summary.weight / bound, certified=True)
    try:
        capacities = read_capacities(summary.problem)
        audit = Audit(summary, read_certificate(folder), read_matching(folder), capacities, PairLists())
        audit.take("edges", batch)
        audit.finish({"edges": Tally().plus(batch)})
    except (InputError, VerificationError):
        return False
    assert summary.upper_bound >= optimum * (1 - 1e-12)
    return True
