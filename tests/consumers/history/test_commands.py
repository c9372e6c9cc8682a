"""`solve` and `verify` on logs that change, against the naive model and an exact solver."""

import json
import random
import shutil

import networkx as nx
import pytest

from consumers.batch import REMOVE_PAIR, REMOVE_U, REMOVE_V
from consumers.decode.options import ReadOptions
from consumers.errors import InputError, LogChangedError
from consumers.files import FileLog
from pipeline.monitoring.status import Observer
from pipeline.passes.solve import solve_log
from pipeline.problem import Problem
from tests.support.cli import run_cli
from tests.support.graphs import random_graph
from tests.support.naive_history import EDGE, Record, live_records
from tests.support.requests import solve_request


def line_of(record):
    fields = {"u": record.u, "v": record.v, "weight": record.weight, "time": 10**12 + record.time}
    unused = {EDGE: (), REMOVE_PAIR: ("weight",), REMOVE_U: ("v", "weight"), REMOVE_V: ("u", "weight")}
    fields = {name: value for name, value in fields.items() if name not in unused[record.kind]}
    return json.dumps(fields if record.kind is EDGE else fields | {"op": "remove"}) + "\n"


def write(folder, records):
    folder.mkdir(exist_ok=True)
    for rank in {record.rank for record in records}:
        (folder / f"{rank}.jsonl").write_text("".join(line_of(r) for r in records if r.rank == rank))
    return folder


def changing_log(seed, repeats, timed):
    rng, records = random.Random(seed), []
    kinds = [EDGE] * 20 + [REMOVE_U, REMOVE_V] + [REMOVE_PAIR] * 3 * (repeats != "max")
    for step in range(300):
        kind, (u, v) = rng.choice(kinds) if step > 5 else EDGE, (f"n{rng.randrange(14)}" for _ in "uv")
        time, v = timed * (step + rng.randrange(40)), u if kind in (REMOVE_U, REMOVE_V) else v
        records.append(Record(time, step % 3, step, 0, kind, u, v, rng.randint(-5, 40)))
    return records


def optimum(live, bipartite):
    graph = nx.Graph()
    for record in sorted(live, key=lambda record: record.weight):
        if record.weight > 0 and (bipartite or record.u != record.v):
            graph.add_edge((0, record.u), (int(bipartite), record.v), weight=record.weight)
    return sum(graph.edges[pair]["weight"] for pair in nx.max_weight_matching(graph))


def stored(out):
    return [(out / name).read_bytes() for name in ("matching.csv", "certificate.msgpack")]


@pytest.mark.parametrize("bipartite", [False, True])
@pytest.mark.parametrize("window", [None, 100])
@pytest.mark.parametrize("repeats", ["max", "latest", "sum"])
def test_solve_and_verify_read_the_live_edges(repeats, window, bipartite, tmp_path):
    records = changing_log(f"{repeats} {window} {bipartite}", repeats, timed=bool(window))
    log, out = write(tmp_path / "log", records), tmp_path / "out"
    flags = ["--repeats", repeats, *["--bipartite"] * bipartite, *["--window", f"{window}ms"] * bool(window)]
    summary = run_cli("solve", log, "--epsilon", 1e-6, "--out", out, "--json", *flags).json
    live = live_records(records, repeats, window, bipartite)
    assert summary["weight"] == optimum(live, bipartite) <= summary["upper_bound"]
    assert (summary["edges"], summary["certified"]) == (len(live), True)
    assert run_cli("verify", out, log.rename(tmp_path / "moved")).status == 0


HEAVY = [Record(0, 0, 0, 0, EDGE, "a", "b", 9), Record(0, 0, 1, 0, EDGE, "b", "c", 2)]
GONE = [Record(0, 1, 0, 0, EDGE, "d", "e", 1), Record(0, 1, 1, 0, REMOVE_U, "a", "a")]


def test_a_removal_in_a_later_file_restarts_both_commands(tmp_path):
    log, out = write(tmp_path / "log", HEAVY + GONE), tmp_path / "out"
    solved, verified = run_cli("solve", log, "--out", out, "--json"), run_cli("verify", out, log)
    assert (solved.json["weight"], verified.status) == (3, 0)
    assert "is a removal: starting again" in solved.stderr
    assert "is a removal: starting again" in verified.stderr


def test_a_result_fails_against_a_log_whose_removal_differs(tmp_path):
    log, out = write(tmp_path / "log", HEAVY + GONE), tmp_path / "out"
    run_cli("solve", log, "--out", out)
    write(log, [GONE[0], GONE[1]._replace(u="z")])
    assert run_cli("verify", out, log).status == 1


def test_a_bad_record_is_named_once_across_the_restart(tmp_path):
    log = write(tmp_path / "log", [*HEAVY, HEAVY[0]._replace(weight="heavy"), *GONE])
    assert run_cli("solve", log, "--repeats", "sum").status == 2
    outcome = run_cli("solve", log, "--on-bad", "skip", "--json", "--out", tmp_path / "out")
    assert (outcome.json["skipped"], outcome.stderr.count("0.jsonl line 3")) == (1, 1)
    assert run_cli("verify", tmp_path / "out", log).status == 0


def hard_log():
    edges = zip(*(column.tolist() for column in random_graph(3, 60, 3000, "product")), strict=True)
    return [Record(0, row // 2000, row, 0, EDGE, *edge) for row, edge in enumerate(edges)]


@pytest.mark.parametrize("repeats", ["max", "latest"])
def test_resuming_after_every_pass_gives_the_same_bytes(repeats, tmp_path):
    log = write(tmp_path / "log", [*hard_log(), Record(0, 1, 3000, 0, REMOVE_U, 7, 7)])
    state, out = tmp_path / "state", tmp_path / "out"
    flags = "--bipartite", "--max-edges", 600, "--epsilon", 1e-4, "--repeats", repeats, "--json"

    def solve(*more):
        return run_cli("solve", log, *flags, "--state", state, "--out", out, *more).json

    passes, expected = solve()["passes"], stored(out)
    assert passes > 1
    shutil.rmtree(state)
    for number in range(1, passes + 1):
        assert solve("--max-passes", number)["resumed_from_pass"] == number - 1
    assert (solve()["resumed_from_pass"], stored(out)) == (passes, expected)
    assert {path.name.partition(".")[0] for path in state.iterdir()} == {"lock", "snapshot"}


class Counted(FileLog):
    reads = 0

    def read(self, span, stamped=False):
        self.reads += 1
        return super().read(span, stamped)


async def solved(folder, **options):
    options = solve_request(Problem(bipartite=True), **options)
    log = Counted([folder], options.read)
    return (await solve_log(log, options, Observer())).summary, log.reads


@pytest.mark.parametrize("method", ["reprice", "mwu"])
async def test_a_spool_reads_once_and_changes_nothing(method, tmp_path):
    ids = {0: "text", 1: "1", 2: "=é"}
    records = [record._replace(u=ids.get(record.u, record.u)) for record in hard_log()]
    log = write(tmp_path / "log", [*records, records[0]._replace(weight="heavy")])
    options = {"method": method, "max_passes": 4, "on_bad": "skip"}
    options |= {"max_edges": 600, "epsilon": 1e-4} if method == "reprice" else {"epsilon": 0.1}
    plain, plain_reads = await solved(log, out=tmp_path / "plain", **options)
    spooled, reads = await solved(log, out=tmp_path / "spooled", spool=True, **options)
    assert plain_reads > reads == 2
    assert (spooled.range, stored(tmp_path / "spooled")) == (plain.range, stored(tmp_path / "plain"))


async def test_a_removal_that_appears_after_the_first_pass_is_a_changed_log(tmp_path):
    log, state = write(tmp_path / "log", hard_log()), tmp_path / "state"
    options = {"state": state, "max_edges": 600, "epsilon": 1e-4}
    await solved(log, max_passes=1, **options)
    *kept, last = (log / "1.jsonl").read_text().splitlines()
    (log / "1.jsonl").write_text("\n".join([*kept, '{"op": "remove", "u": 7}'.ljust(len(last)), ""]))
    for spool in (False, True):
        with pytest.raises(LogChangedError):
            await solved(log, spool=spool, **options)


@pytest.mark.parametrize("sign", [1, -1])
async def test_a_sum_that_is_too_large_names_its_pair(sign, tmp_path):
    log = write(tmp_path / "log", [HEAVY[0]._replace(weight=sign * 9e304)] * 2)
    with pytest.raises(InputError, match="pair 'a', 'b' add up to more than 1e"):
        await solved(log, read=ReadOptions(repeats="sum"))
