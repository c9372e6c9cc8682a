"""A state folder knows its source by cluster id and topic."""

import pytest

from state.store import StateFolder
from tests.support.cli import run_cli
from tests.support.service import Service
from tests.support.topics import create_topic, edge, produce

CLUSTER = "the Kafka cluster's id"


@pytest.fixture
async def urls(bootstrap, topic):
    """Two ways to write one topic."""
    await create_topic(bootstrap, topic)
    await produce(bootstrap, topic, [edge(1, 2, 3), edge(2, 3, 4)])
    return [
        f"kafka://{servers}/{topic}"
        for servers in (bootstrap, f"{bootstrap},localhost:{bootstrap.split(':')[1]}")
    ]


def store_cluster(path, cluster):
    """Rewrite the snapshot as from another cluster, or with None as from a release that knew of none."""
    with StateFolder(path) as folder:
        snapshot = folder.load()
        del snapshot.meta["identity"][CLUSTER]
        snapshot.meta["identity"] |= {CLUSTER: cluster} if cluster else {}
        folder.save(snapshot.meta, snapshot.arrays)


async def test_a_solve_resumes_through_other_servers_of_its_cluster(urls, bootstrap, topic, tmp_path):
    def solve(url):
        return run_cli("solve", url, "--state", tmp_path, "--json")

    assert solve(urls[0]).json["resumed_from_pass"] == 0
    resumed = solve(urls[1]).json
    assert (resumed["resumed_from_pass"], resumed["sources"]) == (1, urls[1:])
    await create_topic(bootstrap, f"{topic}-2")
    assert "the source was" in solve(f"{urls[0]}-2").stderr
    store_cluster(tmp_path, "another")
    refused = solve(urls[0])
    assert refused.status == 2 and f"{CLUSTER} was another, and is now" in refused.stderr


def test_a_snapshot_without_a_cluster_id_goes_by_its_servers(urls, tmp_path):
    assert run_cli("solve", urls[0], "--state", tmp_path).status == 0
    store_cluster(tmp_path, None)
    assert "the source was" in run_cli("solve", urls[1], "--state", tmp_path).stderr
    assert run_cli("solve", urls[0], "--state", tmp_path, "--json").json["resumed_from_pass"] == 1


def test_a_service_resumes_through_other_servers_of_its_cluster(urls, topic, tmp_path):
    for url in urls:
        with Service(url, "--state", tmp_path) as service:
            assert service.wait_for({f"{topic}/0": 2})["weight"] == 4
            assert service.stop() == 0
    store_cluster(tmp_path, "another")
    refused = run_cli("serve", urls[0], "--state", tmp_path, "--listen", "127.0.0.1:0")
    assert refused.status == 2 and f"{CLUSTER} was another" in refused.stderr
