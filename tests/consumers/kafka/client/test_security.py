"""TLS and SASL, on an Apache Kafka with a port for each way in."""

import asyncio
import logging
import ssl
import subprocess
import traceback
from contextlib import aclosing

import pytest

from consumers.errors import InputError
from consumers.kafka.address import Address
from consumers.kafka.client.clients import Clients
from consumers.kafka.client.security import security_settings, web_context
from consumers.kafka.options import PASSWORD_MECHANISMS, PASSWORD_VARIABLE
from consumers.kafka.write.writer import TopicWriter
from matchstream._options import requests
from pipeline.service.publish.publisher import Publisher
from tests.support.cli import run_cli
from tests.support.published import rows_of, served, take_over
from tests.support.secured import PASSWORD, USER, WRONG, certify


def options(keys, settings):
    paths = {name: keys / value for name, value in settings.items() if name.startswith(("tls_", "sasl_pass"))}
    return requests.solve(settings | paths).client


def login(mechanism, password="password"):
    return {"sasl_mechanism": mechanism, "sasl_username": USER, "sasl_password_file": password}


TRUST = {"tls_ca": "ca.crt"}


@pytest.mark.parametrize(
    ("port", "settings"),
    [
        ("TLS", TRUST),
        ("MUTUAL", TRUST | {"tls_cert": "client.crt", "tls_key": "client.key"}),
        ("MUTUAL", TRUST | {"tls_cert": "client.pem"}),
        *(("LOGIN", TRUST | login(mechanism)) for mechanism in PASSWORD_MECHANISMS),
        ("BARE", login("SCRAM-SHA-256")),
    ],
)
async def test_results_are_published_and_read_back(ports, keys, topic, caplog, port, settings):
    caplog.set_level(logging.DEBUG)
    rows, found = {(1, "a", 2.0, 1)}, []
    for _ in range(2):
        publisher = Publisher(f"kafka://{ports[port]}/{topic}", options(keys, settings), bipartite=True)
        try:
            found.append(await take_over(publisher))
            await publisher.publish(served(rows))
        finally:
            await publisher.close()
    assert rows_of(found[1]) == rows
    assert "Request to" in caplog.text
    assert PASSWORD not in caplog.text


@pytest.mark.parametrize(
    ("port", "settings", "message"),
    [
        *(
            ("LOGIN", TRUST | login(each, "wrong"), "wrong user name or password")
            for each in PASSWORD_MECHANISMS
        ),
        ("TLS", {"tls": True}, "certificate is not trusted"),
        ("LOGIN", {"tls_ca": "other.crt"} | login("PLAIN"), "certificate is not trusted"),
        ("PLAIN", TRUST, "does not speak TLS"),
        ("BARE", TRUST | login("SCRAM-SHA-256"), "does not speak TLS"),
        ("TLS", {}, "expects TLS"),
        ("MUTUAL", {}, "expects TLS"),
        ("LOGIN", login("PLAIN"), "expects TLS"),
        ("MUTUAL", TRUST, "requires a client certificate"),
        ("MUTUAL", TRUST | {"tls_cert": "stranger.pem"}, "requires a client certificate"),
        ("LOGIN", TRUST, "requires SASL"),
        ("BARE", {}, r"requires SASL.*\(SCRAM-SHA-256\)"),
        ("BARE", login("PLAIN"), "offers SCRAM-SHA-256, not PLAIN"),
        ("TLS", TRUST | login("PLAIN"), "takes no SASL"),
    ],
)
async def test_a_wrong_setting_is_named(ports, keys, topic, port, settings, message):
    async with aclosing(TopicWriter(Address((ports[port],), topic), options(keys, settings))) as writer:
        with pytest.raises(InputError, match=message) as caught:
            await writer.find()
    shown = "".join(traceback.TracebackException.from_exception(caught.value, capture_locals=True).format())
    assert WRONG not in shown
    assert PASSWORD not in shown


async def test_a_host_name_that_the_certificate_does_not_list(ports, keys, topic):
    address = Address((ports["TLS"].replace("127.0.0.1", "localhost"),), topic)
    async with aclosing(TopicWriter(address, options(keys, TRUST))) as writer:
        with pytest.raises(InputError, match=r"not trusted \(Hostname mismatch"):
            await writer.find()


def test_the_commands_work_over_sasl_and_tls_and_store_no_secret(ports, keys, topic, tmp_path):
    edges, url = tmp_path / "edges.csv", f"kafka://{ports['LOGIN']}/{topic}"
    edges.write_text("u,v,weight\n1,2,3\n2,3,4\n3,4,3\n")
    flags = "--tls-ca", keys / "ca.crt", "--sasl-mechanism", "SCRAM-SHA-512", "--sasl-username", USER
    outputs = "--out", tmp_path / "out", "--state", tmp_path / "state", "--metrics-file", tmp_path / "metrics"
    commands = [("load", edges, url), ("solve", url, "--json", *outputs), ("verify", tmp_path / "out", url)]
    done = [run_cli(*command, *flags, env={PASSWORD_VARIABLE: PASSWORD}) for command in commands]
    assert [each.status for each in done] == [0, 0, 0], done
    assert done[1].json["weight"] == 6
    assert PASSWORD not in repr(done)
    assert not [
        path for path in tmp_path.rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()
    ]
    refused = run_cli("solve", url, *flags, env={PASSWORD_VARIABLE: WRONG})
    assert refused.status == 2
    assert "wrong user name or password" in refused.stderr
    assert WRONG not in repr(refused)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tls_ca": "absent"}, "cannot read --tls-ca .*absent: No such file"),
        ({"tls_ca": "empty"}, "holds no certificate"),
        ({"tls_cert": "client.crt"}, "with its own key"),
        ({"tls_cert": "client.crt", "tls_key": "stranger.key"}, "with its own key"),
        ({"tls_key": "client.key"}, "needs --tls-cert"),
        ({"sasl_username": USER}, "needs --sasl-mechanism"),
        ({"sasl_mechanism": "PLAIN"}, "needs --sasl-username"),
        (login("GSSAPI"), "must be one of PLAIN"),
        (login("PLAIN", "empty"), "is empty"),
        (login("PLAIN", PASSWORD), "cannot read --sasl-password-file: No such file"),
        ({"sasl_mechanism": "PLAIN", "sasl_username": USER}, f"set {PASSWORD_VARIABLE}"),
    ],
)
def test_bad_settings_are_refused_before_connecting(keys, monkeypatch, settings, message):
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    with pytest.raises(InputError, match=message):
        Clients((), options(keys, settings))


def test_an_encrypted_key_is_refused_without_a_prompt(keys):
    command = [
        "openssl",
        "pkey",
        "-in",
        "client.key",
        "-aes128",
        "-passout",
        "pass:phrase",
        "-out",
        "locked.key",
    ]
    subprocess.run(command, cwd=keys, check=True)
    with pytest.raises(InputError, match="is encrypted"):
        Clients((), options(keys, {"tls_cert": "client.crt", "tls_key": "locked.key"}))


async def test_an_authority_without_key_usage_is_trusted_where_python_is_strict(tmp_path, monkeypatch):
    certify(tmp_path, "ca", strict=False)
    certify(tmp_path, "server", "ca")
    default, own = ssl.create_default_context, ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    own.load_cert_chain(tmp_path / "server.pem")

    def strict(**settings):  # as from Python 3.13 on
        context = default(**settings)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    client = options(tmp_path, TRUST)
    async with await asyncio.start_server(
        lambda _, writer: writer.close(), "127.0.0.1", 0, ssl=own
    ) as server:
        address = server.sockets[0].getsockname()
        with pytest.raises(ssl.SSLCertVerificationError, match="key usage"):
            await asyncio.open_connection(*address, ssl=strict(cafile=client.tls_ca))
        for context in security_settings(client)["ssl_context"], web_context(client):
            reader, writer = await asyncio.open_connection(*address, ssl=context)
            assert await reader.read() == b""
            writer.close()
