"""The permissions that docs/security.md lists are enough, and each is needed, on a broker with ACLs."""

import json
import uuid

import pytest
from aiokafka.protocol.admin import CreateAclsRequest, DescribeAclsRequest

from consumers.kafka.client.connections import connect
from tests.support.cli import run_cli
from tests.support.published import records_of, results_in
from tests.support.service import Service
from tests.support.tokens import token
from tests.support.topics import create_topic, edge, eventually, produce

KINDS = {"topic": 2, "transactional id": 5}
OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "DescribeConfigs": 10}
LITERAL, ALLOW, ANY = 3, 3, 1

READING = [("Read", "topic", "{}")]
LOADING = [("Write", "topic", "{}"), ("Create", "topic", "{}")]
SERVING = [
    *READING,
    *((each, "topic", name) for name in ("{}-results", "{}-dead") for each in ("Read", "Write", "Create")),
    ("Write", "transactional id", "matchstream-{}-results"),
]


@pytest.fixture
def allowed(ports, topic, tmp_path):
    """Makes a user who has only the given permissions, and returns the flags that log in as that user."""

    async def allow(permissions):
        name = uuid.uuid4().hex
        user, path = f"User:{name}", tmp_path / name
        admin = await connect(ports["PLAIN"], {}, 60)

        async def in_force():
            answer = await admin.send(DescribeAclsRequest(ANY, None, ANY, user, None, ANY, ANY))
            return sum(len(resource[-1]) for resource in answer.resources) == len(permissions)

        try:
            for operation, kind, pattern in permissions:
                resource = KINDS[kind], pattern.format(topic), LITERAL
                await admin.send(CreateAclsRequest(*resource, user, "*", OPERATIONS[operation], ALLOW))
            await eventually(in_force)
        finally:
            await admin.close()
        path.write_text(token(name))
        return "--sasl-mechanism", "OAUTHBEARER", "--oauth-token-file", path

    return allow


@pytest.fixture
def url(ports, topic):
    return f"kafka://{ports['TOKEN']}/{topic}"


def assert_names(outcome, permission, topic):
    operation, kind, pattern = permission
    error = outcome.stderr.splitlines()[-1]
    operations, _, resource = error.partition("ACLs must allow ")[2].partition(" on ")
    assert outcome.status == 1, outcome.stderr
    assert operation in operations.split(" and "), error
    assert resource.split(",")[0] == f"{kind} {pattern.format(topic)}", error


async def test_load_solve_and_verify(allowed, url, topic, tmp_path):
    edges, out = tmp_path / "edges.csv", tmp_path / "out"
    edges.write_text("u,v,weight\n1,2,3\n2,3,4\n3,4,3\n")
    write, create = LOADING
    assert_names(run_cli("load", edges, url, *await allowed([write])), create, topic)
    assert_names(run_cli("load", edges, url, *await allowed([create])), write, topic)
    assert run_cli("load", edges, url, *await allowed(LOADING)).status == 0
    writer, reader = await allowed([write]), await allowed(READING)
    assert run_cli("load", edges, url, *writer).status == 0
    assert_names(run_cli("load", edges, url, *reader), write, topic)

    solved = run_cli("solve", url, "--out", out, "--json", *reader)
    assert (solved.status, solved.json["weight"]) == (0, 6)
    assert f"do not allow DescribeConfigs on topic {topic}" in solved.stderr
    assert run_cli("verify", out, url, *reader).status == 0
    informed = run_cli("solve", url, *await allowed([*READING, ("DescribeConfigs", "topic", "{}")]))
    assert (informed.status, "DescribeConfigs" in informed.stderr) == (0, False)
    for flags in writer, await allowed([]):
        assert_names(run_cli("solve", url, *flags), *READING, topic)
        assert_names(run_cli("verify", out, url, *flags), *READING, topic)


def serving(url, tmp_path):
    return url, "--state", tmp_path / "state", "--publish", f"{url}-results", "--dead-letter", f"{url}-dead"


@pytest.mark.parametrize("missing", SERVING, ids=" ".join)
async def test_serve_names_each_missing_permission(ports, allowed, url, topic, tmp_path, missing):
    await create_topic(ports["PLAIN"], topic)
    flags = await allowed([each for each in SERVING if each != missing])
    assert_names(run_cli("serve", *serving(url, tmp_path), "--listen", "127.0.0.1:0", *flags), missing, topic)


async def test_serve_needs_no_more(ports, allowed, url, topic, tmp_path):
    await create_topic(ports["PLAIN"], topic)
    await produce(ports["PLAIN"], topic, [edge(1, 2, 5), b"junk"])
    with Service(*serving(url, tmp_path), "--bipartite", *await allowed(SERVING)) as service:
        service.wait_for({f"{topic}/0": 2})
        service.wait_until(lambda: service.metrics()["published_results_total",])
        assert service.stop() == 0
    assert results_in(await records_of(ports["PLAIN"], f"{topic}-results"))[-1][1] == {(1, 2, 5, 1)}
    [(_, letter)] = await records_of(ports["PLAIN"], f"{topic}-dead")
    assert json.loads(letter)["record"] == "junk"
    for name in topic, f"{topic}-results", f"{topic}-dead":
        assert service.log.count(f"retention of topic {name} were not checked") == 1, service.log
