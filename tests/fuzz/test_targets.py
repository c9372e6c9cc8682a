"""Each fuzz target on its seeds, on every input that once failed it, and on some seeded edits."""

import random
from pathlib import Path

import pytest

from tests.fuzz.campaign import TARGETS, load

FINDINGS = sorted(Path(__file__).parent.glob("findings/*/*"))


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_are_accepted(name, tmp_path):
    target = load(name)
    assert [seed for seed in target.seeds() if not target.check(seed, tmp_path)] == []


@pytest.mark.parametrize("path", FINDINGS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_finding_stays_fixed(path, tmp_path):
    load(path.parent.name).check(path.read_bytes(), tmp_path)


@pytest.mark.parametrize("name", TARGETS)
def test_seeds_with_bytes_changed(name, tmp_path):
    target, rng, outcomes = load(name), random.Random(name), set()
    for _ in range(60):
        data = bytearray(rng.choice(target.seeds()))
        for _ in range(2):
            data[rng.randrange(len(data))] = rng.randrange(256)
        outcomes.add(target.check(bytes(data), tmp_path))
    assert outcomes == {True, False}
