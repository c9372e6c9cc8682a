"""How to reach Kafka and its schema registry. Light to import: the command line needs it at start."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from consumers.errors import InputError

SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
PASSWORD_VARIABLE = "MATCHSTREAM_SASL_PASSWORD"
REGISTRY_LOGIN_VARIABLE = "MATCHSTREAM_SCHEMA_REGISTRY_LOGIN"

_REGISTRY_URL = re.compile(
    r"https?://(?:(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?|\[[0-9a-f:.]+\])(?::([0-9]{1,5}))?(?:/[\w.~%:/-]*)?",
    re.ASCII | re.IGNORECASE,
)


@dataclass(frozen=True)
class ClientOptions:
    """What decides how a cluster is reached, never which edges it yields. It holds no secret."""

    broker_timeout: float = 60.0  # seconds without progress after which the cluster is given up
    tls: bool = False  # implied by the next three
    tls_ca: Path | None = None  # PEM; trusted in place of the system's authorities
    tls_cert: Path | None = None  # PEM; the client's certificate, and its key unless `tls_key` is given
    tls_key: Path | None = None
    sasl_mechanism: str | None = None  # one of SASL_MECHANISMS
    sasl_username: str | None = None
    sasl_password_file: Path | None = None  # else the password is in PASSWORD_VARIABLE
    schema_registry: str | None = None  # its URL
    schema_registry_login_file: Path | None = None  # USER:PASSWORD; else any is in REGISTRY_LOGIN_VARIABLE

    def __post_init__(self) -> None:
        if not 0 < self.broker_timeout < math.inf:
            raise InputError(
                f"--broker-timeout must be a positive number of seconds, not {self.broker_timeout}"
            )
        if self.tls_key is not None and self.tls_cert is None:
            raise InputError("--tls-key needs --tls-cert, the certificate that the key belongs to")
        self._check_registry()
        choices = ", ".join(SASL_MECHANISMS)
        if self.sasl_mechanism is None:
            if self.sasl_username is not None or self.sasl_password_file is not None:
                raise InputError(f"a SASL user or password needs --sasl-mechanism: one of {choices}")
        elif self.sasl_mechanism not in SASL_MECHANISMS:
            raise InputError(f"--sasl-mechanism must be one of {choices}, not {self.sasl_mechanism!r}")
        elif not self.sasl_username:
            raise InputError("--sasl-mechanism needs --sasl-username")

    def _check_registry(self) -> None:
        if self.schema_registry is None:
            if self.schema_registry_login_file is not None:
                raise InputError("--schema-registry-login-file needs --schema-registry")
        elif not (found := _REGISTRY_URL.fullmatch(self.schema_registry)) or int(found[1] or 0) > 65535:
            raise InputError(  # not echoed: it may hold a password
                "--schema-registry must be http[s]://HOST[:PORT][/PATH]. A login goes in "
                f"{REGISTRY_LOGIN_VARIABLE} or --schema-registry-login-file"
            )

    @property
    def encrypted(self) -> bool:
        """Whether connections use TLS."""
        return self.tls or self.tls_ca is not None or self.tls_cert is not None
