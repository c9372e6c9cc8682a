"""Snapshots that are damaged, malformed, newer than this release, or as old as format version 1."""

import shutil

import numpy as np
import pytest

import matchstream
from state import container
from state.store import StateFolder
from tests.support import graphs
from tests.support.snapshots import FIXTURES, GRAPH, RUNS, SNAPSHOT, STOPS, optimum_of, serve_once

DAMAGE = {
    "emptied": lambda data: b"",
    "truncated": lambda data: data[: len(data) // 2],
    "version flipped": lambda data: bytes([data[0] ^ 2]) + data[1:],
    "array flipped": lambda data: data[:-50] + bytes([data[-50] ^ 1]) + data[-49:],
}


def damage(path, how):
    path.write_bytes(DAMAGE[how](path.read_bytes()))


def rewrite(state, change):
    """Change the contents, and keep the checksums good."""
    with StateFolder(state) as folder:
        snapshot = folder.load()
        change(snapshot.meta, snapshot.arrays)
        folder.save(snapshot.meta, snapshot.arrays)


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_snapshot_falls_back_and_says_so(run, how):
    run.stored("--max-passes", 2)
    damage(run.state / SNAPSHOT, how)
    outcome = run.stored()
    run.require_answer(outcome)
    assert outcome.json["resumed_from_pass"] == 1
    assert SNAPSHOT in outcome.stderr and "using the one before it" in outcome.stderr


def test_two_damaged_snapshots_are_an_error_whose_remedy_works(run):
    run.solve("--state", run.state, "--max-passes", 2)
    snapshots = sorted(run.state.glob("snapshot*"))
    for path, how in zip(snapshots, ("truncated", "array flipped"), strict=True):
        damage(path, how)
    run.require_error(run.stored(), 1, *snapshots, "remove the snapshots")
    assert not run.out.exists()
    for path in snapshots:
        path.unlink()
    run.require_answer(run.stored())


def test_a_newer_snapshot_is_refused_and_kept(run, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(container, "VERSION", container.VERSION + 1)
        run.solve("--state", run.state, "--max-passes", 1)
    written = (run.state / SNAPSHOT).read_bytes()
    run.require_error(run.stored(), 2, "format version 2", "upgrade matchstream")
    assert (run.state / SNAPSHOT).read_bytes() == written


MALFORMED = {
    "no identity": lambda meta, arrays: meta.pop("identity"),
    "no range": lambda meta, arrays: meta.update(range=None),
    "text for a number": lambda meta, arrays: meta["method"].update(records="many"),
    "no array": lambda meta, arrays: arrays.pop("retained.v"),
    "short column": lambda meta, arrays: arrays.update({"retained.weight": np.ones(1)}),
    "short prices": lambda meta, arrays: arrays.update({"proof.prices": np.ones(1)}),
    "wrong type": lambda meta, arrays: arrays.update({"retained.u": arrays["retained.u"] * 1.0}),
    "no such vertex": lambda meta, arrays: arrays["retained.v"].fill(2**30),
    "no such text": lambda meta, arrays: arrays["names.offsets"][1:].fill(2**40),
    "overused pair": lambda meta, arrays: arrays["matching.count"].fill(2),
}


@pytest.mark.parametrize("how", MALFORMED)
def test_malformed_contents_behind_a_good_checksum_are_an_error(run, how):
    run.solve("--state", run.state, "--max-passes", 1)
    rewrite(run.state, MALFORMED[how])
    run.require_error(run.stored(), 1, f"the snapshot in {run.state} is malformed", "remove the snapshots")
    assert not run.out.exists()


@pytest.mark.parametrize("name", RUNS)
def test_a_version_1_snapshot_resumes(name, tmp_path):
    shutil.copy(FIXTURES / f"{name}.msgpack", tmp_path / SNAPSHOT)
    result = matchstream.solve(GRAPH, **RUNS[name], state=tmp_path, out=tmp_path / "out")
    assert result.certified and result.summary["resumed_from_pass"] == STOPS[name] < result.passes
    capacity = RUNS[name].get("capacity", 1)
    graphs.check(result, GRAPH, "bipartite" in RUNS[name], optimum_of(name), lambda side, vertex: capacity)
    assert matchstream.verify(tmp_path / "out", GRAPH).certified


async def test_a_version_1_snapshot_of_the_service_resumes(tmp_path):
    shutil.copy(FIXTURES / "serve.msgpack", tmp_path / SNAPSHOT)
    served, notes = await serve_once(tmp_path, len(GRAPH[0]))
    assert "resuming from the snapshot" in notes
    names, us, vs, weights, _ = served.pairs
    pairs = list(zip(map(names.id_of, us), map(names.id_of, vs), strict=True))
    assert len(set(us) | set(vs)) == 2 * len(pairs)
    assert list(map(graphs.heaviest(GRAPH, True).get, pairs)) == list(weights)
    assert 0.99 * optimum_of("bipartite") <= sum(weights) == served.summary["weight"]
    assert optimum_of("bipartite") <= served.summary["upper_bound"]


@pytest.mark.parametrize(
    "change", [lambda meta, arrays: arrays.pop("newest"), lambda meta, arrays: arrays["records.u"].fill(-5)]
)
async def test_the_service_refuses_malformed_contents(change, tmp_path):
    shutil.copy(FIXTURES / "serve.msgpack", tmp_path / SNAPSHOT)
    rewrite(tmp_path, change)
    with pytest.raises(matchstream.MatchstreamError, match=r"is malformed.*remove the snapshots"):
        await serve_once(tmp_path, len(GRAPH[0]))
