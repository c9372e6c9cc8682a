"""Each of the paper's methods runs from Kafka, and after a stop or a kill repeats itself byte for byte."""

import pytest

import matchstream
from tests.support import graphs
from tests.support.cli import run_cli
from tests.support.killing import run_killed

BIPARTITE = graphs.random_graph(1, 30, 400, "product")
RUNS = {
    "mwu-basic": (BIPARTITE, {"bipartite": True, "epsilon": 0.2}),
    "mwu-descending": (BIPARTITE, {"bipartite": True, "epsilon": 0.2}),
    "mwu": (BIPARTITE, {"bipartite": True, "epsilon": 0.2}),
    "mwu-kernel": (BIPARTITE, {"bipartite": True, "epsilon": 0.2}),
    "mwu-odd-sets": (graphs.random_graph(1, 10, 40, "product"), {"epsilon": 0.2}),
}
RUN_FACTS = ("seconds", "peak_rss_bytes", "resumed_from_pass")


def lasting(summary):
    return {key: value for key, value in summary.items() if key not in RUN_FACTS}


def files(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.name != "summary.json"}


@pytest.mark.kafka
@pytest.mark.parametrize("method", RUNS)
def test_a_run_from_kafka_resumes_after_a_kill(method, bootstrap, topic, tmp_path):
    (graph, options), url = RUNS[method], f"kafka://{bootstrap}/{topic}"
    matchstream.load(graph, url, partitions=3, encoding="json")
    flags = ["--method", method, "--epsilon", options["epsilon"], *["--bipartite"] * ("bipartite" in options)]
    whole = run_cli("solve", url, *flags, "--out", tmp_path / "whole", "--json")
    assert whole.status == 0, whole.stderr
    assert run_cli("verify", tmp_path / "whole", url).status == 0

    flags += ["--state", tmp_path / "state"]
    run_killed("state.store:StateFolder.save", 3, "solve", url, *flags)
    resumed = run_cli("solve", url, *flags, "--out", tmp_path / "resumed", "--json")
    assert resumed.json["resumed_from_pass"] == 2
    assert lasting(resumed.json) == lasting(whole.json)
    assert files(tmp_path / "resumed") == files(tmp_path / "whole") != {}


@pytest.mark.parametrize(
    ("method", "changes"),
    [
        *((method, {}) for method in RUNS),
        ("mwu", {"epsilon": 0.05}),
        ("mwu", {"epsilon": 0.1, "bipartite": False}),
        ("mwu", {"estimate": True}),
        ("mwu-basic", {"estimate": True}),
    ],
)
@pytest.mark.slow
def test_a_run_stopped_again_and_again_ends_the_same(method, changes, tmp_path):
    graph, options = RUNS[method]
    options = options | changes | {"method": method}
    out = {name: None if "estimate" in changes else tmp_path / name for name in ("whole", "resumed")}
    whole = matchstream.solve(graph, **options, out=out["whole"])
    stops = sorted({1, 2, *range(1, whole.passes, whole.passes // 8 + 1)})
    for passes in stops:
        matchstream.solve(graph, **options, state=tmp_path / "state", max_passes=passes)
    resumed = matchstream.solve(graph, **options, state=tmp_path / "state", out=out["resumed"])
    assert resumed.summary["resumed_from_pass"] == stops[-1] < whole.passes
    assert lasting(resumed.summary) == lasting(whole.summary)
    assert files(tmp_path / "resumed") == files(tmp_path / "whole")


@pytest.mark.parametrize("change", [{"schedule": "paper"}, {"estimate": True}])
def test_state_is_not_shared_between_kinds_of_run(change, tmp_path):
    options = {"bipartite": True, "method": "mwu", "max_passes": 2, "state": tmp_path}
    matchstream.solve(BIPARTITE, **options)
    with pytest.raises(matchstream.InputError, match=f"{next(iter(change))}= was not set"):
        matchstream.solve(BIPARTITE, **options, **change)
