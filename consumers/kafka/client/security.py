"""Turns TLS and login options into connection settings. The only module that reads a secret."""

import base64
import logging
import os
import ssl
from pathlib import Path
from typing import Any

from consumers.errors import InputError
from consumers.kafka.options import PASSWORD_VARIABLE, REGISTRY_LOGIN_VARIABLE, ClientOptions


class _Secret(str):
    """Text that stays out of a traceback's variables."""

    def __repr__(self) -> str:
        return "<secret>"


def _holds_no_login(record: logging.LogRecord) -> bool:
    return not any(type(each).__name__.startswith("SaslAuthenticate") for each in record.args or ())


# At DEBUG level aiokafka logs every request, the one with the password too.
logging.getLogger("aiokafka.conn").addFilter(_holds_no_login)


def security_settings(options: ClientOptions) -> dict[str, Any]:
    """Keywords that every aiokafka client and connection takes."""
    settings: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
    if options.encrypted:
        settings = {"security_protocol": "SSL", "ssl_context": _context(options)}
    if options.sasl_mechanism:
        settings |= {
            "security_protocol": f"SASL_{settings['security_protocol']}",
            "sasl_mechanism": options.sasl_mechanism,
            "sasl_plain_username": options.sasl_username,
            "sasl_plain_password": _password(options.sasl_password_file),
        }
    return settings


def registry_authorization(options: ClientOptions) -> dict[str, str]:
    """The HTTP header that logs in to the schema registry, if there is a login."""
    flag, path = "--schema-registry-login-file", options.schema_registry_login_file
    login = os.fsencode(os.getenv(REGISTRY_LOGIN_VARIABLE, "")) if path is None else _read(flag, path)
    if path is None and not login:
        return {}
    if b":" not in login:
        raise InputError(f"{flag if path else REGISTRY_LOGIN_VARIABLE} must hold USER:PASSWORD")
    return {"Authorization": _Secret("Basic " + base64.b64encode(login.rstrip(b"\r\n")).decode())}


def registry_context(options: ClientOptions) -> ssl.SSLContext:
    """Trusts the system's authorities as well as --tls-ca, since a registry need not share the brokers'."""
    context = _context(options)
    context.load_default_certs()
    return context


def _context(options: ClientOptions) -> ssl.SSLContext:
    files = {"--tls-ca": options.tls_ca, "--tls-cert": options.tls_cert, "--tls-key": options.tls_key}
    for flag, path in files.items():
        if path is not None:
            _read(flag, path)

    def refuse_passphrase() -> str:  # OpenSSL would prompt for one
        raise InputError(f"the key in {options.tls_key or options.tls_cert} is encrypted: give a plain one")

    try:
        context = ssl.create_default_context(cafile=options.tls_ca)
    except ssl.SSLError:
        raise InputError(f"--tls-ca {options.tls_ca} holds no certificate in PEM form") from None
    if options.tls_cert is not None:
        try:
            context.load_cert_chain(options.tls_cert, options.tls_key, refuse_passphrase)
        except ssl.SSLError:
            raise InputError(
                f"--tls-cert {options.tls_cert} must be a PEM certificate, with its own key in the same "
                "file or in --tls-key"
            ) from None
    return context


def _password(path: Path | None) -> _Secret:
    raw = (
        os.fsencode(os.getenv(PASSWORD_VARIABLE, "")) if path is None else _read("--sasl-password-file", path)
    )
    try:
        password = _Secret(raw.rstrip(b"\r\n").decode())
    except UnicodeDecodeError:
        raise InputError(f"the SASL password in {path or PASSWORD_VARIABLE} is not UTF-8 text") from None
    if not password:
        raise InputError(
            f"--sasl-password-file {path} is empty: put the password in it"
            if path
            else f"SASL needs a password: set {PASSWORD_VARIABLE}, or give --sasl-password-file"
        )
    return password


def _read(flag: str, path: Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        # Not named: what was meant as the password itself may have been given as its file.
        named = f" {path}" if flag.startswith("--tls") else ""
        raise InputError(f"cannot read {flag}{named}: {error.strerror}") from None
