import errno
import itertools
import os
import shutil

import pytest

from consumers.errors import InputError, MatchstreamError
from pipeline.requests import FORMATS
from pipeline.results import check_writable, read_certificate, read_matching, read_summary, write_result
from state.durable import locked
from tests.pipeline.results.answers import disjoint

OLD, NEW, LAST = (disjoint([("a", "b", weight)]) for weight in (1.0, 2.0, 3.0))


class Killed(BaseException):
    """Ends a write with no clean-up."""


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


def weight_in(folder):
    """The one weight that all three files agree on."""
    summary = read_summary(folder / "summary.json")
    assert read_matching(folder).weight.sum() == read_certificate(folder).proof.prices.sum() == summary.weight
    return summary.weight


def write_failing(folder, answer, format, step, error):
    """Fail the step-th call that changes the disk. False if there are fewer calls."""
    calls = itertools.count(1)

    def failing(real):
        def call(*arguments, **options):
            if next(calls) == step:
                raise error
            return real(*arguments, **options)

        return call

    with pytest.MonkeyPatch.context() as patch:
        for name in ("mkdir", "fsync", "replace", "unlink", "rmdir"):
            patch.setattr(os, name, failing(getattr(os, name)))
        try:
            write_result(folder, answer, format)
        except Killed:
            return True
        except MatchstreamError as failure:
            assert f"{folder}: No space left" in str(failure) and failure.exit_status == 1
            return True
    return False


@pytest.mark.parametrize(("before", "after"), list(itertools.product(FORMATS, repeat=2)))
def test_a_result_is_replaced_whole_and_other_files_stay(tmp_path, before, after):
    (tmp_path / "notes.txt").write_text("mine")
    write_result(tmp_path, OLD, before)
    write_result(tmp_path, NEW, after)
    assert listing(tmp_path) == [
        "certificate.msgpack",
        f"matching.{after}",
        "notes.txt",
        "summary.json",
        "unmatched.csv",
    ]
    assert weight_in(tmp_path) == 2


@pytest.mark.parametrize("error", [Killed(), OSError(errno.ENOSPC, "No space left")])
@pytest.mark.parametrize("before", [None, "csv", "jsonl"])
def test_a_failure_at_any_step_leaves_the_old_result_or_the_new(tmp_path, before, error):
    weights = []
    for step in itertools.count(1):
        folder, visible = tmp_path / str(step), tmp_path / f"visible{step}"
        if before:
            write_result(folder, OLD, before)
        if not write_failing(folder, NEW, "csv", step, error):
            break
        try:
            weights.append(weight_in(folder))
        except InputError:
            weights.append(0)
        if (folder / "summary.json").exists():  # another program sees a whole result too
            shutil.copytree(folder, visible, ignore=shutil.ignore_patterns(".*"))
            assert weight_in(visible) in (1, 2)
        assert isinstance(error, Killed) or not (folder / ".matchstream-partial").exists()
        write_failing(folder, NEW, "csv", step // 2, error)  # and again, while it recovers
        write_result(folder, LAST, "jsonl")
        assert listing(folder) == ["certificate.msgpack", "matching.jsonl", "summary.json", "unmatched.csv"]
        assert weight_in(folder) == 3
    assert weights == sorted(weights) and set(weights) == {1 if before else 0, 2}


@pytest.mark.parametrize("earlier", [None, "csv", "parquet"])
@pytest.mark.parametrize("name", ["summary.json", "certificate.msgpack", "matching.csv", "matching.parquet"])
def test_a_users_file_is_refused(tmp_path, name, earlier):
    if earlier:
        write_result(tmp_path, OLD, earlier)
    (tmp_path / name).write_text("u,v,weight,count,my notes\n")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for attempt in (check_writable, lambda folder: write_result(folder, NEW, "csv")):
        with pytest.raises(InputError, match=f"{name} is not part of a result"):
            attempt(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


def test_a_users_matching_in_our_form_is_refused_too(tmp_path):
    (tmp_path / "matching.csv").write_text("u,v,weight,count\n")
    with pytest.raises(InputError, match="not part of a result"):
        write_result(tmp_path, NEW, "csv")
    write_result(tmp_path / "out", OLD, "parquet")
    shutil.copy(tmp_path / "matching.csv", tmp_path / "out")
    with pytest.raises(InputError, match="only one"):
        write_result(tmp_path / "out", NEW, "csv")


def test_the_early_check_changes_nothing(tmp_path):
    check_writable(tmp_path / "a" / "b")
    assert listing(tmp_path) == []
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="a is not a folder"):
        check_writable(tmp_path / "a" / "b")


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write to a read-only folder")
def test_a_read_only_folder_is_found_early(tmp_path):
    (tmp_path / "out").mkdir(0o555)
    with pytest.raises(MatchstreamError, match="Permission denied"):
        check_writable(tmp_path / "out")


def test_two_runs_cannot_write_at_once(tmp_path):
    with locked(tmp_path, os.O_RDONLY, ""), pytest.raises(InputError, match="another run"):
        write_result(tmp_path, NEW, "csv")
