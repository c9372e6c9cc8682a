"""SASL OAUTHBEARER on Apache Kafka, with a token endpoint on loopback."""

import asyncio
import logging
import pickle
import time
import traceback
from contextlib import aclosing

import pytest

from consumers.decode.options import ReadOptions
from consumers.errors import InputError, MatchstreamError
from consumers.kafka.address import Address
from consumers.kafka.client import internals
from consumers.kafka.client.clients import Clients
from consumers.kafka.client.oauth import NoTokenError, tokens_for
from consumers.kafka.log import KafkaLog
from consumers.kafka.options import CLIENT_SECRET_VARIABLE
from consumers.kafka.write.writer import TopicWriter
from matchstream._options import requests
from tests.support.broker import free_ports
from tests.support.cli import run_cli
from tests.support.secured import USER, WRONG
from tests.support.tokens import SCOPE, SECRET, token, token_endpoint
from tests.support.topics import create_topic, edge, produce, replay, rows_of


@pytest.fixture
def endpoint(monkeypatch):
    monkeypatch.setenv(CLIENT_SECRET_VARIABLE, SECRET)
    with token_endpoint() as endpoint:
        yield endpoint


def options(**settings):
    return requests.solve({"sasl_mechanism": "OAUTHBEARER"} | settings).client


def client_of(endpoint, **settings):
    login = {"oauth_token_url": endpoint.url, "oauth_client_id": USER, "oauth_scope": SCOPE}
    return options(**login | settings)


async def look_up(server, client):
    async with aclosing(TopicWriter(Address((server,), "absent"), client)) as writer:
        return await writer.find()


def test_the_commands_log_in_by_client_credentials_and_store_no_secret(
    ports, endpoint, topic, tmp_path, caplog
):
    caplog.set_level(logging.DEBUG, "aiokafka")
    edges, url, run = tmp_path / "edges.csv", f"kafka://{ports['TOKEN']}/{topic}", tmp_path / "run"
    edges.write_text("u,v,weight\n1,2,3\n2,3,4\n3,4,3\n")
    (tmp_path / "secret").write_text(SECRET + "\n")
    flags = ["--sasl-mechanism", "OAUTHBEARER", "--oauth-token-url", endpoint.url, "--oauth-client-id", USER]
    flags += ["--oauth-client-secret-file", tmp_path / "secret", "--oauth-scope", SCOPE]
    flags += ["--oauth-extensions", "logicalCluster=lkc-1,identityPoolId=pool-2"]
    outputs = "--out", run / "out", "--state", run / "state"
    run.mkdir()
    commands = [("load", edges, url), ("solve", url, "--json", *outputs), ("verify", run / "out", url)]
    done = [run_cli(*command, *flags) for command in commands]
    assert [each.status for each in done] == [0, 0, 0], done
    assert done[1].json["weight"] == 6
    assert len(endpoint.granted) == len(commands)
    stored = b"".join(path.read_bytes() for path in run.rglob("*") if path.is_file())
    shown = repr(done) + caplog.text + stored.decode("latin-1")
    assert not [secret for secret in (SECRET, *endpoint.granted) if secret in shown]


@pytest.mark.parametrize("kind", ["endpoint", "file"])
async def test_reading_outlives_a_token(ports, endpoint, topic, tmp_path, kind):
    await create_topic(ports["PLAIN"], topic)
    await produce(ports["PLAIN"], topic, [edge(1, 2)])
    endpoint.seconds, file = 2, tmp_path / "token"
    file.write_text(first := token(USER, 2))
    client = client_of(endpoint) if kind == "endpoint" else options(oauth_token_file=file)
    log = KafkaLog([f"kafka://{ports['TOKEN']}/{topic}"], ReadOptions(), client)
    try:
        await log.open()
        endpoint.seconds = 600
        file.write_text(token(USER) + "\n")
        await asyncio.sleep(2.1)  # the broker ends each session as its token expires
        assert rows_of(await replay(log)) == [(1, 2, 1.0)]
        sent = pickle.dumps(log.sharing().remake)
    finally:
        await log.close()
    assert (len(endpoint.granted) > 1) == (kind == "endpoint")
    assert not [secret for secret in (SECRET, first, *endpoint.granted) if secret.encode() in sent]


async def test_a_token_is_renewed_early_and_serves_while_the_endpoint_is_down(endpoint, monkeypatch):
    tokens, now = tokens_for(client_of(endpoint)), time.time()

    async def at(seconds):
        monkeypatch.setattr(time, "time", lambda: now + seconds)
        await tokens.renew()
        return endpoint.granted.index(await tokens.token())

    assert [await at(0), await at(440), await at(460)] == [0, 0, 1]
    endpoint.answers = [(503, {})] * 2
    assert await at(1000) == 1
    with pytest.raises(NoTokenError, match="HTTP 503"):
        await at(1061)
    assert await at(1062) == 2


async def test_a_passing_failure_of_the_endpoint_is_waited_out(ports, endpoint):
    endpoint.answers = [(503, {}), (429, {})]
    assert await look_up(ports["TOKEN"], client_of(endpoint)) == []
    assert len(endpoint.granted) == 1


async def test_extensions_follow_the_token(tmp_path):
    (tmp_path / "token").write_text("abc\n")
    tokens = tokens_for(
        options(oauth_token_file=tmp_path / "token", oauth_extensions="a=b=c, logicalCluster=x")
    )
    sent, _ = await internals._OAuthAuthenticator(sasl_oauth_token_provider=tokens).step(None)
    assert sent == b"n,,\1auth=Bearer abc\1a=b=c\1logicalCluster=x\1\1"


@pytest.mark.parametrize(
    ("secret", "settings", "answer", "message"),
    [
        (WRONG, {}, None, r"refuses the client \(HTTP 401, invalid_client\)"),
        (SECRET, {"oauth_scope": "other"}, None, "the broker refuses the OAuth token"),
        (SECRET, {}, (200, {"access_token": token(USER, -30)}), "the broker refuses the OAuth token"),
        (SECRET, {}, (307, {}), r"\(HTTP 307\) holds no token"),
        (SECRET, {}, (200, []), "holds no token"),
        (SECRET, {}, (200, {"access_token": "a\1b"}), "holds no token"),
    ],
    ids=["secret", "scope", "expired", "redirect", "list", "separator"],
)
async def test_a_refusal_is_named(ports, endpoint, monkeypatch, secret, settings, answer, message):
    monkeypatch.setenv(CLIENT_SECRET_VARIABLE, secret)
    endpoint.answers = [answer] if answer else []
    with pytest.raises(InputError, match=message) as caught:
        await look_up(ports["TOKEN"], client_of(endpoint, **settings))
    ours = caught.value.with_traceback(caught.tb.tb_next)
    shown = "".join(traceback.TracebackException.from_exception(ours, capture_locals=True).format())
    assert not [each for each in (secret, *endpoint.granted) if each in shown]


async def test_an_endpoint_that_is_down_is_named(ports, endpoint):
    url = f"http://127.0.0.1:{free_ports(1)[0]}/token"
    with pytest.raises(MatchstreamError, match=f"no token from {url}: no connection"):
        await look_up(ports["TOKEN"], client_of(endpoint, oauth_token_url=url, broker_timeout=0.5))


LOGIN = {"oauth_token_url": "http://127.0.0.1/token", "oauth_client_id": USER}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "needs either --oauth-token-url or --oauth-token-file"),
        (LOGIN | {"oauth_token_file": "token"}, "needs either"),
        (LOGIN, f"set {CLIENT_SECRET_VARIABLE}"),
        (LOGIN | {"sasl_username": USER}, "drop --sasl-username"),
        (LOGIN | {"sasl_mechanism": None}, "needs --sasl-mechanism OAUTHBEARER"),
        (LOGIN | {"oauth_client_id": None}, "needs --oauth-client-id"),
        (LOGIN | {"oauth_token_url": f"http://a:{WRONG}@127.0.0.1"}, "The secret goes in"),
        (LOGIN | {"oauth_client_secret_file": WRONG}, "cannot read --oauth-client-secret-file: No such"),
        ({"oauth_token_file": WRONG}, "cannot read --oauth-token-file: No such"),
        ({"oauth_token_file": __file__}, "must hold one token"),
        *((LOGIN | {"oauth_extensions": each}, "NAME=VALUE") for each in ("a", "auth=x", "a=1,a=2", "a=\1")),
    ],
)
def test_bad_settings_are_refused_before_connecting(monkeypatch, settings, message):
    monkeypatch.delenv(CLIENT_SECRET_VARIABLE, raising=False)
    with pytest.raises(InputError, match=message) as caught:
        Clients((), options(**settings))
    assert WRONG not in str(caught.value)
