"""Certificates, and an Apache Kafka with a port for each way in. It has ACLs, which do not bind USER."""

import subprocess

import pytest

from consumers.kafka.options import PASSWORD_MECHANISMS
from tests.support.broker import Broker, free_ports
from tests.support.tokens import SCOPE

USER, PASSWORD, WRONG = "reader", "opensesame-4821", "guesswork-9137"
PROTOCOLS = {
    "TLS": "SSL",
    "MUTUAL": "SSL",
    "LOGIN": "SASL_SSL",
    "BARE": "SASL_PLAINTEXT",
    "TOKEN": "SASL_PLAINTEXT",
}


def certify(folder, name, authority=None, strict=True):
    """Write NAME.key and NAME.crt, and both as NAME.pem."""
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]
    command += ["-days", "2", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    if authority:
        command += ["-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"]
        command += ["-addext", "subjectAltName=IP:127.0.0.1", "-addext", "basicConstraints=CA:FALSE"]
    elif strict:
        command += ["-addext", "keyUsage=keyCertSign"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    (folder / f"{name}.pem").write_text(
        "".join((folder / f"{name}.{kind}").read_text() for kind in ("key", "crt"))
    )


@pytest.fixture(scope="session")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, authority in [
        ("ca", None),
        ("other", None),
        ("broker", "ca"),
        ("client", "ca"),
        ("stranger", "other"),
    ]:
        certify(folder, name, authority)
    (folder / "password").write_text(PASSWORD + "\n")
    (folder / "wrong").write_text(WRONG)
    (folder / "empty").touch()
    return folder


@pytest.fixture(scope="session")
def ports(broker_tools, keys, tmp_path_factory):
    """HOST:PORT by the name of each listener."""
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name={USER},password={PASSWORD}]" for bits in (256, 512)]
    broker = Broker(tmp_path_factory.mktemp("kafka"), format_arguments=users)
    addresses = {name: f"127.0.0.1:{free_ports(1)[0]}" for name in PROTOCOLS}
    plain = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    oauth = (
        "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
        f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";'
    )
    for name, protocol in PROTOCOLS.items():
        broker.properties["listeners"] += f",{name}://{addresses[name]}"
        broker.properties["listener.security.protocol.map"] += f",{name}:{protocol}"
    broker.properties |= {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": keys / "broker.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": keys / "ca.crt",
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.login.sasl.enabled.mechanisms": ",".join(PASSWORD_MECHANISMS),
        "listener.name.login.plain.sasl.jaas.config": plain,
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
        "listener.name.bare.sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.bare.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.token.sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.token.oauthbearer.sasl.jaas.config": oauth,
        "listener.name.token.oauthbearer.connections.max.reauth.ms": 3_600_000,
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": f"User:ANONYMOUS;User:CN=client;User:{USER}",
    }
    with broker:
        yield addresses | {"PLAIN": broker.address}
