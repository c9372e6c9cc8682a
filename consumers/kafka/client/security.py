"""Turns TLS and login options into connection settings. Every secret is read through this module."""

import base64
import logging
import os
import ssl
from pathlib import Path
from typing import Any

from consumers.errors import InputError
from consumers.kafka.options import OAUTH, PASSWORD_VARIABLE, REGISTRY_LOGIN_VARIABLE, ClientOptions


class Secret(str):
    """Text that stays out of a traceback's variables."""

    def __repr__(self) -> str:
        return "<secret>"


def _holds_no_login(record: logging.LogRecord) -> bool:
    return not any(type(each).__name__.startswith("SaslAuthenticate") for each in record.args or ())


# At DEBUG level aiokafka logs every request, the one with the password too.
logging.getLogger("aiokafka.conn").addFilter(_holds_no_login)


def security_settings(options: ClientOptions) -> dict[str, Any]:
    """Keywords that every connection takes, but for the source of OAuth tokens."""
    settings: dict[str, Any] = {"security_protocol": "PLAINTEXT"}
    if options.encrypted:
        settings = {"security_protocol": "SSL", "ssl_context": _context(options)}
    if options.sasl_mechanism:
        settings |= {
            "security_protocol": f"SASL_{settings['security_protocol']}",
            "sasl_mechanism": options.sasl_mechanism,
        }
    if options.sasl_mechanism not in (None, OAUTH):
        settings["sasl_plain_username"] = options.sasl_username
        settings["sasl_plain_password"] = read_secret(
            "password", "--sasl-password-file", options.sasl_password_file, PASSWORD_VARIABLE
        )
    return settings


def registry_authorization(options: ClientOptions) -> dict[str, str]:
    """The HTTP header that logs in to the schema registry, if there is a login."""
    flag, path = "--schema-registry-login-file", options.schema_registry_login_file
    login = os.fsencode(os.getenv(REGISTRY_LOGIN_VARIABLE, "")) if path is None else read_file(flag, path)
    if path is None and not login:
        return {}
    if b":" not in login:
        raise InputError(f"{flag if path else REGISTRY_LOGIN_VARIABLE} must hold USER:PASSWORD")
    return {"Authorization": Secret("Basic " + base64.b64encode(login.rstrip(b"\r\n")).decode())}


def web_context(options: ClientOptions) -> ssl.SSLContext:
    """Trusts the system's authorities as well as --tls-ca, since a web server need not share the brokers'."""
    context = _context(options)
    context.load_default_certs()
    return context


def _context(options: ClientOptions) -> ssl.SSLContext:
    files = {"--tls-ca": options.tls_ca, "--tls-cert": options.tls_cert, "--tls-key": options.tls_key}
    for flag, path in files.items():
        if path is not None:
            read_file(flag, path)

    def refuse_passphrase() -> str:  # OpenSSL would prompt for one
        raise InputError(f"the key in {options.tls_key or options.tls_cert} is encrypted: give a plain one")

    try:
        context = ssl.create_default_context(cafile=options.tls_ca)
    except ssl.SSLError:
        raise InputError(f"--tls-ca {options.tls_ca} holds no certificate in PEM form") from None
    # Python 3.13 sets this, and then refuses the many private authorities that lack an extension.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if options.tls_cert is not None:
        try:
            context.load_cert_chain(options.tls_cert, options.tls_key, refuse_passphrase)
        except ssl.SSLError:
            raise InputError(
                f"--tls-cert {options.tls_cert} must be a PEM certificate, with its own key in the same "
                "file or in --tls-key"
            ) from None
    return context


def read_secret(name: str, flag: str, path: Path | None, variable: str) -> Secret:
    """The secret in the file that `flag` gave, or else in the variable."""
    raw = os.fsencode(os.getenv(variable, "")) if path is None else read_file(flag, path)
    try:
        secret = Secret(raw.rstrip(b"\r\n").decode())
    except UnicodeDecodeError:
        raise InputError(f"the SASL {name} in {path or variable} is not UTF-8 text") from None
    if not secret:
        raise InputError(
            f"{flag} {path} is empty: put the {name} in it"
            if path
            else f"SASL needs a {name}: set {variable}, or give {flag}"
        )
    return secret


def read_file(flag: str, path: Path) -> bytes:
    """The file that `flag` gave."""
    try:
        return Path(path).read_bytes()
    except OSError as error:
        # Not named: what was meant as the password itself may have been given as its file.
        named = f" {path}" if flag.startswith("--tls") else ""
        raise InputError(f"cannot read {flag}{named}: {error.strerror}") from None
