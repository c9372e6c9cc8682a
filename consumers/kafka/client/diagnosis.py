"""Finds out why a broker refuses a connection. aiokafka reports every such cause as a closed port."""

import asyncio
import ssl
from typing import Any

from aiokafka.errors import (
    IllegalSaslStateError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)

from consumers.kafka.client import internals
from consumers.kafka.client.connections import FAILURES, connect
from consumers.kafka.options import OAUTH, PASSWORD_VARIABLE

_PROBE_SECONDS = 2.0


async def diagnose(server: str, security: dict[str, Any]) -> str | None:
    """The cause and remedy if TLS or SASL settings are at fault. None if it works, or is just down."""
    try:
        await _ask(server, security, internals.MetadataRequest([]))
    except ssl.SSLCertVerificationError as error:
        return (
            f"the broker's certificate is not trusted ({error.verify_message.rstrip('.')}). Give its "
            "authority with --tls-ca, and use a host name that the certificate lists"
        )
    except SaslAuthenticationFailed:
        if security["sasl_mechanism"] == OAUTH:
            return (
                "the broker refuses the OAuth token. Check its expiry, audience and scope, and "
                "--oauth-extensions"
            )
        return (
            f"wrong user name or password for {security['sasl_mechanism']}. Check --sasl-username, and "
            f"--sasl-password-file or {PASSWORD_VARIABLE}"
        )
    except IllegalSaslStateError:
        return "this port takes no SASL. Drop --sasl-mechanism, or use the broker's SASL port"
    except UnsupportedSaslMechanismError:
        offered = await _mechanisms(server, security) or "others"
        return f"this port offers {offered}, not {security['sasl_mechanism']}. Change --sasl-mechanism"
    except (ConnectionRefusedError, TimeoutError):
        return None
    except FAILURES as error:
        return await _why_dropped(server, security, error)
    return None


async def _why_dropped(server: str, security: dict[str, Any], error: Exception) -> str | None:
    """No probe here sends a password."""
    if "ssl_context" not in security:
        if await _speaks_tls(server):
            return "this port expects TLS. Add --tls, or --tls-ca for a private authority"
    elif await _mechanisms(server, {}) is not None:
        return "this port does not speak TLS. Drop the --tls options, or use the broker's TLS port"
    offered = await _mechanisms(server, security)
    if offered and "sasl_mechanism" not in security:
        return f"this port requires SASL. Give --sasl-mechanism ({offered}) and its login"
    if offered is None and "ssl_context" in security:
        alert = error.__cause__ or error
        if (
            isinstance(alert, ssl.SSLError)
            and "CERTIFICATE" not in str(alert.reason)
            and "_CA" not in str(alert.reason)
        ):
            return f"the TLS handshake failed ({alert.reason}). Check the broker's TLS settings"
        if await _speaks_tls(server):
            return "the broker requires a client certificate that it trusts. Check --tls-cert and --tls-key"
    return None


async def _mechanisms(server: str, security: dict[str, Any]) -> str | None:
    """The SASL mechanisms on offer, which may be none. None if Kafka does not answer at all."""
    context = security.get("ssl_context")
    anonymous = {"security_protocol": "SSL", "ssl_context": context} if context else {}
    try:
        return ", ".join(
            (await _ask(server, anonymous, internals.SaslHandShakeRequest("PLAIN"))).enabled_mechanisms
        )
    except FAILURES:
        return None


async def _speaks_tls(server: str) -> bool:
    trusting_nobody = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        await _ask(
            server,
            {"security_protocol": "SSL", "ssl_context": trusting_nobody},
            internals.MetadataRequest([]),
        )
    except FAILURES as error:
        return isinstance(error, ssl.SSLCertVerificationError)
    return True


async def _ask(server: str, security: dict[str, Any], request: Any) -> Any:
    async with asyncio.timeout(2 * _PROBE_SECONDS):
        connection = await connect(server, security, _PROBE_SECONDS)
        try:
            return await connection.send(request)
        finally:
            connection.close()
