"""Workers and nodes that are lost, logs that change, and results that are wrong, on two Ray nodes."""

import asyncio
import os
from contextlib import nullcontext
from functools import partial

import pytest
import ray

import matchstream
from matchstream import InputError, LogChangedError, MatchstreamError, VerificationError, _calls
from pipeline.monitoring.status import Observer
from pipeline.passes import advance
from pipeline.ray import driver, tasks
from tests.support.ray_nodes import Troubled, add_node
from tests.support.topics import eventually

pytestmark = pytest.mark.usefixtures("cluster")

OPTIONS = {"max_edges": 1500}


class Watcher(Observer):
    def started(self, status):
        self.status = status


@pytest.fixture
def trouble(tmp_path, monkeypatch):
    """Sets what happens to workers, and gives the folder of their marks."""

    def arrange(trouble, in_pass, times=1):
        (marks := tmp_path / "marks").mkdir()
        troubled = partial(Troubled, marks=marks, in_pass=in_pass, times=times, trouble=trouble)
        monkeypatch.setattr(advance, "Scanner", troubled)
        return marks

    return arrange


@pytest.mark.parametrize("in_pass", [1, 2])
def test_a_worker_is_killed_mid_pass(in_pass, trouble, write_log, solved):
    """Each share has two row groups, so the worker has scanned some of it and not the rest."""
    log, marks = write_log("parquet", text_ids=True), trouble("dies", in_pass)
    assert solved(log, **OPTIONS, ray="auto") == solved(log, **OPTIONS)
    assert list(marks.iterdir())


def test_workers_that_keep_dying_end_the_run(trouble, write_log, monkeypatch):
    trouble("dies", 1, times=100)
    monkeypatch.setattr(driver, "_read_share", driver._read_share.options(max_retries=1))
    with pytest.raises(MatchstreamError, match="a Ray task failed: WorkerCrashedError"):
        matchstream.solve(write_log("csv"), ray="auto")


@pytest.mark.parametrize("file_too", [False, True])
def test_a_node_is_lost_with_its_findings(file_too, cluster, write_log, solved, monkeypatch):
    """Parcels this large stay on the node that made them, so Ray has to read their shares again."""
    log, merged = write_log("parquet", vertices=4000, edges=200_000), driver._merged
    (doomed,) = cluster.worker_nodes
    busy_head = ray.util.placement_group([{"CPU": 1, "node:__internal_head__": 0.01}])
    ray.get(busy_head.ready())

    async def merge_after_loss(blank, parcels):
        if doomed in cluster.worker_nodes:
            log.rename(log.with_name("moved") if file_too else log)
            cluster.remove_node(doomed, allow_graceful=False)
            ray.util.remove_placement_group(busy_head)
            add_node(cluster)
        return await merged(blank, parcels)

    monkeypatch.setattr(driver, "_merged", merge_after_loss)
    options = {"max_edges": 40_000, "max_passes": 3}
    with pytest.raises(MatchstreamError, match=r"log\.parquet") if file_too else nullcontext():
        assert solved(log, **options, ray="auto", ray_workers=8) == solved(log, **options)
    assert doomed not in cluster.worker_nodes


async def test_a_wait_for_a_free_cpu_is_explained(write_log, monkeypatch, caplog):
    monkeypatch.setattr(driver, "_PATIENCE_SECONDS", 0)
    others = ray.util.placement_group([{"CPU": 1}] * 2)
    await others.ready()
    job = asyncio.create_task(matchstream.solve_async(write_log("csv"), ray="auto"))

    async def warned():
        return "waiting for a free CPU" in caplog.text

    await eventually(warned)
    ray.util.remove_placement_group(others)
    assert (await job).certified


def test_a_file_that_is_replaced_as_its_cuts_are_chosen(tmp_path, monkeypatch):
    """The old file's cut falls within the new one's heavy weight."""
    (log := tmp_path / "log.csv").write_text("1,2,2\n5,6,111\n7,8,1\n1,2,1\n")
    divide, replaced = driver.divide, "1,2,2\n\n\n3,4,10000\n1,2,1\n\n\n"

    def divide_and_replace(*arguments):
        shares = divide(*arguments)
        if len(shares) > 1:
            log.with_name("new").write_text(replaced)
            log.with_name("new").replace(log)
        return shares

    monkeypatch.setattr(driver, "divide", divide_and_replace)
    assert matchstream.solve(log, on_bad="skip", ray="auto").weight == 10_002


async def test_progress_shows_mid_pass_and_a_retry_counts_once(trouble, write_log):
    log, marks, watcher = write_log("parquet"), trouble("stalls", 2), Watcher()
    job = asyncio.create_task(_calls.solve(log, OPTIONS | {"ray": "auto", "ray_workers": 3}, watcher))

    async def partly_read():
        return any(marks.iterdir()) and watcher.status.edges_read > 12_000 and watcher.status.progress > 0

    await eventually(partly_read, 300)
    assert (watcher.status.phase, watcher.status.pass_number) == ("scanning", 2)
    assert watcher.status.progress < 1
    for mark in marks.iterdir():
        os.kill(int(mark.name), 9)
    summary = (await job).summary
    assert watcher.status.edges_read == 12_000 * summary.passes
    assert watcher.status.progress == 1


async def test_the_time_limit_ends_a_pass_under_way(trouble, write_log, monkeypatch):
    log, marks, run_pass = write_log("parquet"), trouble("stalls", 2), advance.Passes.advance

    async def out_of_time(self, log, worker, *arguments):
        if self.method.passes:
            asyncio.get_running_loop().call_later(0.5, worker.stop_kernels)
        return await run_pass(self, log, worker, *arguments)

    monkeypatch.setattr(advance.Passes, "advance", out_of_time)
    result = await matchstream.solve_async(log, **OPTIONS, ray="auto", time_limit=3600)
    marks.rename(marks.with_name("released"))
    assert result.passes == 1 and "--time-limit" in result.stopped


def test_a_file_that_changes_between_passes(write_log, tmp_path):
    log, options = write_log("parquet"), OPTIONS | {"state": tmp_path / "state", "ray": "auto"}
    matchstream.solve(log, **options, max_passes=1)
    write_log("parquet", seed=2)
    with pytest.raises(LogChangedError, match=r"log\.parquet"):
        matchstream.solve(log, **options)


async def test_workers_never_mix_two_versions_of_a_file(trouble, write_log, tmp_path):
    """With one share at a time, the first is read before the file is replaced, and the last after."""
    log, read_share = write_log("parquet"), driver._read_share

    class OneAtATime:
        def remote(self, *arguments):
            outcome, parcel = read_share.remote(*arguments)
            ray.get(outcome)
            if arguments[3][0].start == 0 and arguments[3][0].end < 12_000:
                write_log("parquet", seed=2)
            return outcome, parcel

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "_read_share", OneAtATime())
        await matchstream.solve_async(log, ray="auto", out=tmp_path / "out")
    assert (await matchstream.verify_async(tmp_path / "out", log)).certified


def test_a_node_with_other_code_is_refused(write_log, monkeypatch):
    monkeypatch.setattr(tasks, "code_digest", lambda: "another")
    with pytest.raises(MatchstreamError, match="has another build of matchstream"):
        matchstream.solve(write_log("csv"), ray="auto")


def test_removals_are_refused(tmp_path):
    """Before the removal stands an edge that the result's prices need not cover."""
    rows = ['{"u": "gone", "v": "b", "weight": 9}', *['{"u": "a", "v": "b", "weight": 1}'] * 9]
    (log := tmp_path / "log.jsonl").write_text("\n".join([*rows, '{"op": "remove", "u": "gone"}']))
    matchstream.solve(log, out=tmp_path / "out", state=tmp_path / "state")
    with pytest.raises(InputError, match=r"line 11 is a removal.*leave out ray="):
        matchstream.solve(log, ray="auto")
    with pytest.raises(InputError, match=r"line 11 is a removal.*leave out ray="):
        matchstream.verify(tmp_path / "out", log, ray="auto")
    with pytest.raises(InputError, match=r"met removals.*leave out ray="):
        matchstream.solve(log, ray="auto", state=tmp_path / "state")


@pytest.mark.parametrize(
    ("last", "fault"),
    [
        ("a,c,9", "the prices do not cover the record"),
        ("a,z,1", "has the id 'z', which the certificate does not"),
        ("a,b,1", r"the pair \('c', 'd'\).* has no record|their values differ"),
    ],
)
def test_verify_finds_a_fault_in_any_share(last, fault, tmp_path):
    (log := tmp_path / "log.csv").write_text("a,b,1\n" * 99 + "c,d,1\n")
    matchstream.solve(log, out=tmp_path / "out")
    log.write_text("a,b,1\n" * 99 + last + "\n")
    with pytest.raises(VerificationError, match=fault):
        matchstream.verify(tmp_path / "out", log, ray="auto", ray_workers=6)
