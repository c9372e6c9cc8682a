"""The options for reaching Kafka, and for writing a topic."""

from typing import Annotated, TypedDict

from consumers.kafka.options import (
    CLIENT_SECRET_VARIABLE,
    PASSWORD_VARIABLE,
    REGISTRY_LOGIN_VARIABLE,
    SASL_MECHANISMS,
    ClientOptions,
)
from matchstream._options import checks
from matchstream._options.declarations import Location, Option


class ClientKeywords(TypedDict, total=False):
    """How to reach Kafka."""

    broker_timeout: Annotated[
        float | None,
        Option(
            f"Give up on Kafka after this long with no progress. Default {ClientOptions.broker_timeout:g}.",
            "SECONDS",
            checks.timeout,
        ),
    ]
    tls: Annotated[bool | None, Option("Reach Kafka over TLS. Implied by --tls-ca and --tls-cert.")]
    tls_ca: Annotated[Location, Option("Trust these PEM certificates, in place of the system's.", "FILE")]
    tls_cert: Annotated[Location, Option("The client's PEM certificate, for mutual TLS.", "FILE")]
    tls_key: Annotated[
        Location, Option("Its key, unless that is in the same file.", "FILE", needs="tls_cert")
    ]
    sasl_mechanism: Annotated[
        str | None, Option(f"One of: {', '.join(SASL_MECHANISMS)}.", "NAME", choices=SASL_MECHANISMS)
    ]
    sasl_username: Annotated[
        str | None,
        Option(
            "The user to log in to Kafka as.", "NAME", checks.must_be("a name", len), needs="sasl_mechanism"
        ),
    ]
    sasl_password_file: Annotated[
        Location,
        Option(
            f"Holds the password. Default: the variable {PASSWORD_VARIABLE}.", "FILE", needs="sasl_mechanism"
        ),
    ]
    oauth_token_url: Annotated[
        str | None,
        Option(
            "For OAUTHBEARER: the endpoint that grants tokens.",
            "URL",
            checks.token_url,
            needs="oauth_client_id",
        ),
    ]
    oauth_client_id: Annotated[
        str | None,
        Option(
            "The client that asks it.",
            "ID",
            checks.must_be("printable text", checks.printable),
            needs="oauth_token_url",
        ),
    ]
    oauth_client_secret_file: Annotated[
        Location,
        Option(
            f"Holds its secret. Default: the variable {CLIENT_SECRET_VARIABLE}.",
            "FILE",
            needs="oauth_token_url",
        ),
    ]
    oauth_scope: Annotated[
        str | None,
        Option(
            "The scope to ask for.",
            "SCOPE",
            checks.must_be("printable text", checks.printable),
            needs="oauth_token_url",
        ),
    ]
    oauth_token_file: Annotated[
        Location, Option("For OAUTHBEARER: holds a token, and is read for each connection.", "FILE")
    ]
    oauth_extensions: Annotated[
        str | None,
        Option(
            "Sent to the broker with the token, such as logicalCluster=ID.",
            "NAME=VALUE,...",
            checks.extensions,
        ),
    ]
    schema_registry: Annotated[
        str | None, Option("The Schema Registry that Avro records refer to.", "URL", checks.registry_url)
    ]
    schema_registry_login_file: Annotated[
        Location,
        Option(
            f"Holds USER:PASSWORD. Default: the variable {REGISTRY_LOGIN_VARIABLE}.",
            "FILE",
            needs="schema_registry",
        ),
    ]


class TopicKeywords(TypedDict, total=False):
    """How to write a topic."""

    encoding: Annotated[
        str | None,
        Option(
            "Of the records; packed is the fastest to read. Default packed.",
            choices=("packed", "json", "msgpack"),
        ),
    ]
    partitions: Annotated[
        int | None,
        Option(
            "How many partitions a new topic gets. Default: the broker's.", "N", checks.between(1, 2**31 - 1)
        ),
    ]
