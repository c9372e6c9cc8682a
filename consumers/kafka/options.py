"""How to reach Kafka and its schema registry. Light to import: the command line needs it at start."""

from dataclasses import dataclass
from pathlib import Path

PASSWORD_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
OAUTH = "OAUTHBEARER"
SASL_MECHANISMS = (*PASSWORD_MECHANISMS, OAUTH)
PASSWORD_VARIABLE = "MATCHSTREAM_SASL_PASSWORD"
CLIENT_SECRET_VARIABLE = "MATCHSTREAM_OAUTH_CLIENT_SECRET"
REGISTRY_LOGIN_VARIABLE = "MATCHSTREAM_SCHEMA_REGISTRY_LOGIN"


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
    oauth_token_url: str | None = None  # OAUTH takes this or `oauth_token_file`
    oauth_client_id: str | None = None
    oauth_client_secret_file: Path | None = None  # else the secret is in CLIENT_SECRET_VARIABLE
    oauth_scope: str | None = None
    oauth_token_file: Path | None = None
    oauth_extensions: tuple[tuple[str, str], ...] = ()  # names and values, for the broker
    schema_registry: str | None = None  # its URL
    schema_registry_login_file: Path | None = None  # USER:PASSWORD; else any is in REGISTRY_LOGIN_VARIABLE

    @property
    def encrypted(self) -> bool:
        """Whether connections use TLS."""
        return self.tls or self.tls_ca is not None or self.tls_cert is not None
