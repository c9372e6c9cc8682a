"""Disks that are full or read-only."""

import builtins
import errno
import io
import os
import resource
from contextlib import contextmanager
from pathlib import Path

import pytest

from pipeline.passes.advance import Passes

FULL = os.strerror(errno.EFBIG)


@contextmanager
def room_for(size):
    """The system cuts short, and then fails, any write that would take a file past this size."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("room", [0, 100, 3000])
def test_a_full_state_folder_keeps_its_snapshot(run, room):
    run.solve("--state", run.state, "--max-passes", 1)
    before = contents(run.state)
    with room_for(room):
        outcome = run.stored()
    run.require_error(outcome, 1, "cannot write a snapshot", run.state, FULL)
    assert contents(run.state) == before and not run.out.exists()
    rerun = run.stored()
    run.require_answer(rerun)
    assert rerun.json["resumed_from_pass"] == 1


@pytest.mark.parametrize("format", ["csv", "parquet", "jsonl"])
@pytest.mark.parametrize("room", [50, 3000])
def test_a_full_result_folder_keeps_its_result(run, format, room):
    run.solve("--out", run.out, "--max-passes", 1, "--format", format)
    before = contents(run.out)
    with room_for(room):
        outcome = run.solve("--out", run.out, "--format", format)
    run.require_error(outcome, 1, "cannot write the result", run.out, FULL)
    assert contents(run.out) == before
    run.require_answer(run.solve("--out", run.out))


def test_a_full_spool_leaves_nothing_behind(run):
    run.require_answer(run.solve("--spool", "--out", run.out))
    with room_for(1000):
        outcome = run.stored("--spool")
    run.require_error(outcome, 1, "cannot keep the log's records", run.state, FULL)
    assert list(contents(run.state)) == ["lock"]
    run.require_answer(run.stored("--spool"))


def test_a_full_disk_at_the_start_refuses_the_metrics_file(run):
    run.out.mkdir()
    with room_for(100):
        outcome = run.solve("--metrics-file", run.out / "run.prom")
    run.require_error(outcome, 2, "--metrics-file", FULL)
    assert contents(run.out) == {}


def test_a_disk_that_fills_later_costs_only_the_metrics(run, monkeypatch):
    advance, metrics = Passes.advance, run.out / "run.prom"

    def filling(self, *arguments):
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
        return advance(self, *arguments)

    monkeypatch.setattr(Passes, "advance", filling)
    with room_for(2**20):
        outcome = run.solve("--metrics-file", metrics)
    assert (outcome.status, outcome.stderr.count("cannot write --metrics-file")) == (0, 1)
    assert list(contents(run.out)) == [metrics.name] and metrics.stat().st_size > 100


@contextmanager
def read_only(folder, code):
    """Injected, because permissions do not bind the superuser."""

    def guarded(real, writes):
        def call(path, *arguments, **options):
            if not isinstance(path, int) and Path(path).is_relative_to(folder) and writes(path, *arguments):
                raise OSError(code, os.strerror(code), str(path))
            return real(path, *arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for module in (builtins, io):
            patch.setattr(module, "open", guarded(module.open, lambda _, mode="r", *rest: "r" not in mode))
        patch.setattr(os, "open", guarded(os.open, lambda _, flags, *rest: flags & (os.O_WRONLY | os.O_RDWR)))
        patch.setattr(os, "mkdir", guarded(os.mkdir, lambda path, *rest: not Path(path).exists()))
        yield


@pytest.mark.parametrize(("name", "code"), [(".", errno.EROFS), ("new/deeper", errno.EACCES)])
@pytest.mark.parametrize(("flag", "status"), [("--state", 1), ("--out", 1), ("--metrics-file", 2)])
def test_a_read_only_folder_is_refused_before_the_first_pass(run, flag, status, name, code, monkeypatch):
    run.out.mkdir()
    monkeypatch.delattr(Passes, "advance")
    with read_only(run.out, code):
        outcome = run.solve(flag, run.out / name / ("run.prom" if flag == "--metrics-file" else ""))
    run.require_error(outcome, status, flag, run.out, os.strerror(code))


def test_reading_and_verifying_write_nothing(run, tmp_path):
    run.solve("--out", run.out)
    with read_only(tmp_path, errno.EROFS):
        assert run.solve().status == 0 and run.verifies()
