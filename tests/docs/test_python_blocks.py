"""Every Python block runs, and what it defines works with the product."""

import re
import shutil

import numpy as np
import pytest

import matchstream
from consumers.decode.options import ReadOptions
from consumers.files import FileLog
from pipeline.monitoring.status import Observer
from pipeline.passes.solve import solve_log
from pipeline.problem import Problem
from pipeline.requests import VerifyRequest
from pipeline.results import read_summary
from pipeline.solver import methods
from pipeline.verify.run import verify
from tests.docs.pages import blocks
from tests.docs.shell import BEST, require_no_address
from tests.support.cli import ROOT
from tests.support.requests import solve_request
from tests.support.topics import create_topic, opened, produce, replay, rows_of

TESTED_BELOW = {"Chain", "Greedy", "packed"}


def execute(block):
    require_no_address(block.code)
    assert not re.search(r"\b(ray|listen)\b", block.code), "show these in a shell block"
    names = {"__name__": "example"}
    exec(compile(block.code, str(block), "exec"), names)
    return names


def defined(name):
    (block,) = (each for each in blocks("python") if re.search(rf"^(class|def) {name}\b", each.code, re.M))
    return execute(block)[name]


@pytest.mark.parametrize("block", blocks("python"), ids=str)
def test_a_python_block_runs(block, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names = execute(block)
    if "result" in names:
        assert names["result"].certified
        assert "offers.csv" not in block.code or names["result"].weight == BEST
    elif not re.search("^assert ", block.code, re.M):
        assert names.keys() & TESTED_BELOW, "add a test of what this block defines"


async def solved_and_verified(new_log, folder, **settings):
    await solve_log(new_log(), solve_request(out=folder, **settings), Observer())
    summary = read_summary(folder / "summary.json")
    await verify(new_log(), summary, VerifyRequest(folder), Observer())
    return summary


@pytest.fixture
def greedy(monkeypatch):
    """Names the method where CONTRIBUTING.md says to."""
    monkeypatch.setattr(methods, "create", lambda name, task: {"greedy": defined("Greedy")}[name](task))
    return "greedy"


async def test_the_new_source_is_solved(tmp_path):
    verdict = await solved_and_verified(defined("Chain"), tmp_path, epsilon=1e-6)
    assert (verdict.certified, verdict.edges, verdict.weight) == (True, 999, 500)


async def test_the_new_method_solves_the_new_source(greedy, tmp_path):
    verdict = await solved_and_verified(defined("Chain"), tmp_path, method=greedy)
    assert verdict.weight == 500 <= verdict.upper_bound


@pytest.mark.parametrize("bipartite", [False, True])
async def test_the_new_method_falls_short_with_a_true_bound(greedy, tmp_path, bipartite):
    def offers():
        return FileLog([ROOT / "examples" / "offers.csv"], ReadOptions(), bipartite=bipartite)

    verdict = await solved_and_verified(offers, tmp_path, method=greedy, problem=Problem(bipartite))
    assert (verdict.certified, verdict.weight) == (False, 12.5 + 4 + 7 + 6)
    assert verdict.upper_bound >= BEST


async def test_a_packed_record_is_read_back(bootstrap, topic):
    u, v, weight = np.array([1, 1, -(2**62)]), np.array([7, 8, 7]), np.array([5, 4, 4.25])
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [defined("packed")(u, v, weight)])
    async with opened(bootstrap, topic) as (log, _):
        assert rows_of(await replay(log)) == list(zip(u, v, weight, strict=True))
    assert (await matchstream.solve_async(f"kafka://{bootstrap}/{topic}")).weight == 8.25
