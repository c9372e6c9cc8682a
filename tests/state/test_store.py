import errno
import os
import stat

import numpy as np
import pytest

from state import container, store
from state.errors import DamagedError, DiskError, LockedError, NewerVersionError, RefusedError
from state.store import StateFolder


class Killed(BaseException):
    """Ends a save with no clean-up."""


def save(path, *numbers):
    with StateFolder(path) as folder:
        for number in numbers:
            folder.save({"pass": number}, {"prices": np.full(100, number)})


def load(path):
    with StateFolder(path) as folder:
        snapshot = folder.load()
    assert snapshot.arrays["prices"].tolist() == [snapshot.meta["pass"]] * 100
    return snapshot.meta["pass"], snapshot.warning


def watch_steps(patch, fail_at=None, error=None):
    steps = []

    def wrap(owner, name, describe):
        real = getattr(owner, name)

        def step(*arguments):
            steps.append(describe(*arguments))
            if len(steps) == fail_at:
                raise error
            return real(*arguments)

        patch.setattr(owner, name, step)

    wrap(store, "write_container", lambda *_: "write")
    wrap(os, "fsync", lambda fd: "sync folder" if stat.S_ISDIR(os.fstat(fd).st_mode) else "sync file")
    wrap(os, "replace", lambda _, target: target.name)
    return steps


def cut(path):
    path.write_bytes(path.read_bytes()[:-9])


def test_a_new_folder_has_no_snapshot(tmp_path):
    with StateFolder(tmp_path / "a" / "b") as folder:
        assert folder.load() is None


def test_the_durability_order(tmp_path, monkeypatch):
    save(tmp_path, 1)
    steps = watch_steps(monkeypatch)
    save(tmp_path, 2)
    assert steps == ["write", "sync file", "snapshot.previous.msgpack", "snapshot.msgpack", "sync folder"]
    assert load(tmp_path) == (2, None)


@pytest.mark.parametrize("step", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(
    ("error", "seen"), [(Killed(), Killed), (OSError(errno.ENOSPC, "No space left"), DiskError)]
)
def test_a_failure_at_any_step_leaves_a_snapshot(tmp_path, step, error, seen):
    save(tmp_path, 1, 2)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(seen):
        watch_steps(patch, step, error)
        save(tmp_path, 3)
    assert load(tmp_path) == (3 if step == 5 else 2, None)
    assert seen is Killed or not (tmp_path / "snapshot.partial").exists()
    save(tmp_path, 4)
    assert load(tmp_path) == (4, None)


def test_damage_falls_back_and_the_good_snapshot_outlives_the_next_save(tmp_path):
    save(tmp_path, 1, 2)
    cut(tmp_path / "snapshot.msgpack")
    with StateFolder(tmp_path) as folder:
        assert "snapshot.msgpack is truncated" in folder.load().warning
        folder.save({"pass": 3}, {})
    cut(tmp_path / "snapshot.msgpack")
    assert load(tmp_path)[0] == 1


def test_damage_with_nothing_to_fall_back_on_is_an_error(tmp_path):
    save(tmp_path, 1)
    cut(tmp_path / "snapshot.msgpack")
    with pytest.raises(DamagedError, match="to start afresh"):
        load(tmp_path)


def test_a_newer_snapshot_is_not_passed_over(tmp_path):
    save(tmp_path, 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(container, "VERSION", 2)
        save(tmp_path, 2)
    with pytest.raises(NewerVersionError):
        load(tmp_path)


def test_two_runs_cannot_share_a_folder(tmp_path):
    with StateFolder(tmp_path), pytest.raises(LockedError, match=str(tmp_path)):
        save(tmp_path, 1)
    save(tmp_path, 2)
    assert load(tmp_path) == (2, None)


@pytest.mark.parametrize("name", ["file", "file/below"])
def test_a_file_is_no_state_folder(tmp_path, name):
    (tmp_path / "file").touch()
    with pytest.raises(RefusedError, match="is not a folder"):
        save(tmp_path / name, 1)
