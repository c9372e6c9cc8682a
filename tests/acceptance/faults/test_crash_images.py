"""A crash at every step of writing snapshots and a result: each leaves a disk from which a rerun succeeds."""

import os
import shutil

import pytest

STEPS = ("mkdir", "fsync", "replace", "unlink", "rmdir")


def image_of(*folders):
    """Each file's bytes, and None for each folder."""
    paths = [path for folder in folders if folder.exists() for path in (folder, *folder.rglob("*"))]
    return {path: path.read_bytes() if path.is_file() else None for path in paths}


def crash_images(run):
    """The two folders before each step of a run, and with each file that is yet to be synced cut short."""
    images = []

    def watched(real):
        def step(target, *arguments, **options):
            images.append(image := image_of(run.state, run.out))
            for path, data in image.items():
                if data and isinstance(target, int) and os.path.samestat(os.fstat(target), path.stat()):
                    images.extend(image | {path: data[:size]} for size in (0, len(data) // 2))
            return real(target, *arguments, **options)

        return step

    with pytest.MonkeyPatch.context() as patch:
        for name in STEPS:
            patch.setattr(os, name, watched(getattr(os, name)))
        run.require_answer(run.stored())
    return [image for at, image in enumerate(images) if image not in images[:at]]


def restore(run, image):
    for folder in (run.state, run.out):
        shutil.rmtree(folder)
    for path, data in sorted(image.items()):
        path.mkdir() if data is None else path.write_bytes(data)


@pytest.mark.parametrize("earlier_result", [False, True])
@pytest.mark.slow
def test_a_rerun_after_a_crash_at_any_step_gives_the_uninterrupted_bytes(run, earlier_result):
    if earlier_result:
        run.solve("--out", run.out, "--max-passes", 1, "--format", "jsonl")
    resumed = []
    for image in crash_images(run):
        restore(run, image)
        if earlier_result or (run.out / "summary.json").exists():
            assert run.verifies()
        outcome = run.stored()
        run.require_answer(outcome)
        assert "warning" not in outcome.stderr
        resumed.append(outcome.json["resumed_from_pass"])
    assert resumed == sorted(resumed) and set(resumed) == set(range(outcome.json["passes"] + 1))
