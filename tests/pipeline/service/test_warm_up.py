"""A service that is ready compiles nothing more."""

import ast
import asyncio
import json
import random
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from pipeline.monitoring.status import Observer
from pipeline.problem import Problem
from pipeline.requests import ServeRequest
from pipeline.service import loop, warm_up
from pipeline.service.status import ServiceStatus
from state.kernel_lists import is_cached
from tests.support.cli import ROOT
from tests.support.kernels import fill, listed, names_in
from tests.support.service import Service
from tests.support.snapshots import Topic, running
from tests.support.topics import create_topic, eventually, produce

REQUEST = ServeRequest(Path("unused"), Problem(bipartite=True))
NOT_FOR_A_SERVICE = (
    "pipeline.results.kept.",
    "pipeline.solver.mwu.",
    "pipeline.solver.optimum.",
    "consumers.files.formats.json_kernel.",
    "consumers.points.",
    "pipeline.verify.points.",
    "pipeline.solver.points.",
)
IN_MEMORY = "pipeline.solver.in_memory."
ONLY_FOR = {  # by a word of a rehearsal's name
    "bipartite": (f"{IN_MEMORY}paths.", f"{IN_MEMORY}transport."),
    "general": (f"{IN_MEMORY}blossom", f"{IN_MEMORY}general.", "pipeline.solver.odd_sets."),
    "costs": (f"{IN_MEMORY}auction._keep_better", "consumers.history.presence."),
}
KINDS = ["bipartite-weights", "bipartite-costs", "general-weights", "general-costs"]


class Heard(Observer):
    def __init__(self):
        self.warnings = []

    def warn(self, message):
        self.warnings.append(message)


@pytest.fixture
def children(monkeypatch, tmp_path):
    """Those that a process starts which has an empty cache, and has rehearsed nothing."""
    started, start = [], subprocess.Popen
    monkeypatch.setattr(warm_up, "rehearsed", set())
    monkeypatch.setattr(warm_up, "list_of", lambda name: tmp_path / "list")
    monkeypatch.setattr(warm_up, "cache_variables", lambda: {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])
    return started


async def test_cancelling_kills_the_child_and_removes_its_folder(children, tmp_path):
    warming = asyncio.create_task(warm_up.warm_up(REQUEST, False, Observer()))
    while not (children or warming.done()):  # noqa: ASYNC110
        await asyncio.sleep(0.01)
    warming.cancel()
    with pytest.raises(asyncio.CancelledError):
        await warming
    assert [child.returncode for child in children] == [-9]
    assert not [*tmp_path.glob("matchstream-*")] and not warm_up.rehearsed


async def test_a_child_that_fails_is_reported_and_the_service_goes_on(children, monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    await warm_up.warm_up(REQUEST, False, heard := Heard())
    assert ["bipartite-weights ended with status 1" in each for each in heard.warnings] == [True]


async def test_no_child_starts_while_the_cache_holds_what_is_listed(children, tmp_path):
    (tmp_path / "list").write_text('["a.kernel"]')
    assert not is_cached(tmp_path / "list")
    (tmp_path / "a.kernel").touch()
    await warm_up.warm_up(REQUEST, True, Observer())
    assert (children, warm_up.rehearsed) == ([], {"bipartite-weights", "topics"})
    (tmp_path / "list").write_text('["a.kernel"')
    assert not is_cached(tmp_path / "list")


def test_another_processor_has_other_lists(monkeypatch):
    program = "from pipeline.service.warm_up import list_of; print(list_of('topics').name, end='')"

    def name():
        return subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True)

    assert name() == warm_up.list_of("topics").name
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    assert name() != warm_up.list_of("topics").name


def kernels_that_python_calls():
    """Their parameters, by module and name. One that only kernels call is compiled as a part of those."""
    declared, outer = {}, set()
    for path in (
        path for package in ("consumers", "pipeline", "state") for path in (ROOT / package).rglob("*.py")
    ):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        tree = ast.parse(path.read_text())
        imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
        imported = {
            each.asname or each.name: f"{node.module}.{each.name}" for node in imports for each in node.names
        }
        for node in tree.body:
            decorators = map(ast.unparse, getattr(node, "decorator_list", ()))
            if any(each.startswith("kernel(") for each in decorators):
                declared[f"{module}.{node.name}"] = ast.unparse(node.args)
            else:
                outer.update(full_names(node, module, imported))
    return {name: parameters for name, parameters in declared.items() if name in outer}


def full_names(node, module, imported):
    for each in ast.walk(node):
        if isinstance(each, ast.Name):
            yield imported.get(each.id, f"{module}.{each.id}")
        elif isinstance(each, ast.Attribute) and isinstance(each.value, ast.Name):
            yield f"{imported.get(each.value.id)}.{each.attr}"


def times_rehearsed(names):
    """For each kernel, with how many types of arguments."""
    return Counter(file.name.partition("-")[0] for file in listed(names))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kernel_is_rehearsed_unless_this_kind_of_service_cannot_need_it(kind):
    rehearsed = times_rehearsed([kind, "topics", "schemas"])
    spared = sum((names for word, names in ONLY_FOR.items() if word not in kind), NOT_FOR_A_SERVICE)
    assert "consumers.batch._digest" in (wanted := kernels_that_python_calls())
    assert {name for name in wanted if not (rehearsed[name] or name.startswith(spared))} == set()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_kernels_on_adjacency_lists_are_rehearsed_with_both_widths_of_weight(kind):
    rehearsed = times_rehearsed([kind])
    on_lists = [name for name, parameters in kernels_that_python_calls().items() if "Adjacency" in parameters]
    assert f"{IN_MEMORY}equal_weights._layer" in on_lists
    assert [name for name in on_lists if rehearsed[name] == 1] == []


def busy_records(rng, step, bipartite):
    def pair():
        return dict(
            zip(
                "uv", (f"id-{each}" for each in rng.sample(range(60 * step, 60 * step + 200), 2)), strict=True
            )
        )

    offers = [pair() for _ in range(3000)]
    records = [each | {"weight": rng.randint(1, 50) if step % 2 else rng.uniform(1, 50)} for each in offers]
    if step:
        records += [{"op": op, **each} for op in ("lock", "remove") for each in rng.sample(offers, 5)]
        records += [{"op": "remove", "u": pair()["u"]}, {"op": "unlock", **offers[0]}, {"no": "edge"}]
        records += [{"op": "capacity", "u": pair()["u"], "capacity": n} for n in (0, 1 + 2 * bipartite, None)]
    return [json.dumps(record).encode() for record in records]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rehearsal", "flags"),
    [
        ("bipartite-weights", "--bipartite --repeats latest --hold 1s --window 1h"),
        ("bipartite-costs", "--bipartite --repeats latest --minimize --unmatched-cost 30"),
        ("general-weights", "--repeats sum --epsilon 0.001"),
    ],
)
def test_a_busy_service_needs_no_kernel_that_was_not_rehearsed(bootstrap, topic, tmp_path, rehearsal, flags):
    names, cache, url = [rehearsal, "topics"], tmp_path / "cache", f"kafka://{bootstrap}/{topic}"
    fill(cache, [*listed(names), *map(warm_up.list_of, names)])
    before, rng, end = names_in(cache), random.Random(1), 0
    asyncio.run(create_topic(bootstrap, topic))
    options = [url, "--state", tmp_path / "state", "--publish", f"{url}-out", "--max-edges", 800]
    for steps in (range(3), range(3, 4)):  # the second service resumes
        with Service(*options, *flags.split(), env={"NUMBA_CACHE_DIR": str(cache)}) as service:
            service.wait_until(lambda: service.get("/readyz").status == 200)
            for step in steps:
                records = busy_records(rng, step, "--bipartite" in flags)
                asyncio.run(produce(bootstrap, topic, records))
                end += len(records)
                service.wait_for({f"{topic}/0": end})
                service.wait_until(lambda: not service.metrics()["replaying",])
                (u, _), *_ = service.matching()
                for path in (f"/v1/vertices/{u}", "/v1/matching", "/v1/status", "/v1/archive"):
                    assert service.get(path).status == 200, path
            assert steps[0] or service.metrics()["replays_total",] > 1
            assert service.stop() == 0
    assert names_in(cache) - before == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("offers.jsonl", '{{"u": "r{}", "v": {}, "weight": {}}}\n'),
        ("offers.csv", "r{},{},{}\n"),
        ("equal-weights.csv", "r{},{},1\n"),
    ],
)
def test_nor_does_one_that_follows_a_file(tmp_path, name, line):
    cache, log, rng = tmp_path / "cache", tmp_path / name, random.Random(2)
    fill(cache, [*listed(["bipartite-weights"]), warm_up.list_of("bipartite-weights")])
    before = names_in(cache)
    lines = [line.format(*(rng.randint(1, 100) for _ in range(3))) for _ in range(3000)]
    log.write_text("".join(lines[:10]))
    options = [log, "--state", tmp_path / "state", "--bipartite", "--max-edges", 800]
    with Service(*options, env={"NUMBA_CACHE_DIR": str(cache)}) as service:
        service.wait_until(lambda: service.get("/readyz").status == 200)
        with log.open("a") as file:
            file.writelines(lines[10:])
        service.wait_until(lambda: service.wait_for(certified=True)["records"] == len(lines))
        assert service.get("/v1/archive").status == 200
        assert service.stop() == 0
    assert names_in(cache) == before


async def test_it_serves_while_it_compiles_but_is_not_ready(monkeypatch, tmp_path):
    compiled, status, request = (
        asyncio.Event(),
        ServiceStatus(),
        ServeRequest(tmp_path, Problem(bipartite=True)),
    )
    monkeypatch.setattr(loop, "warm_up", lambda *_: compiled.wait())

    async def says(reason):
        return status.served and status.unready == reason

    async with running(loop.serve(Topic(50, request.read), request, status, Observer())):
        await eventually(lambda: says("the kernels are being compiled"), seconds=300)
        compiled.set()
        await eventually(lambda: says(None))
