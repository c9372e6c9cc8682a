"""Every option, declared once. Its keyword, flag, variable, type, check and help all come from here.

A keyword sets the field of the same name in a request, which holds the defaults. The flag takes the first
type listed. None always stands for the default. Rules that involve several options are in `requests`.
"""

from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Annotated, TypedDict

from consumers.decode.options import REPEATS
from consumers.kafka.options import (
    CLIENT_SECRET_VARIABLE,
    PASSWORD_VARIABLE,
    REGISTRY_LOGIN_VARIABLE,
    SASL_MECHANISMS,
    ClientOptions,
)
from matchstream._options import checks
from matchstream._options.declarations import Keyed, Option, Table
from pipeline.problem import METHODS, MIN_EPSILON, SCHEDULES, Target
from pipeline.requests import FORMATS, ServeRequest, SolveRequest

Location = str | PathLike[str] | None
Capacities = str | PathLike[str] | Keyed | Table | None
Pairs = str | PathLike[str] | Keyed | Table | Iterable[object] | None

TOKEN_VARIABLE = "MATCHSTREAM_TOKEN"
_EPSILON = checks.must_be(f"at least {MIN_EPSILON} and below 1", lambda value: MIN_EPSILON <= value < 1)


class GraphKeywords(TypedDict, total=False):
    """Which graph a source stands for."""

    bipartite: Annotated[
        bool | None, Option("The two id columns are separate sets, even where ids coincide.")
    ]
    unweighted: Annotated[
        bool | None, Option("Give every edge weight 1, to match as many pairs as possible.")
    ]
    columns: Annotated[
        str | Sequence[str | int] | None,
        Option(
            "Names, or positions from 1. Default: the first two, then 'weight' or the third.",
            "U,V[,W]",
            checks.columns,
        ),
    ]
    edge_capacity: Annotated[
        str | int | None,
        Option(
            "How often one pair may be used: a number, a column, or 'unlimited'. Default 1.",
            "N|COLUMN",
            checks.edge_capacity,
        ),
    ]
    on_bad: Annotated[
        str | None,
        Option(
            "What to do with a record that cannot be read. Default fail; for serve, skip.",
            choices=("fail", "skip"),
        ),
    ]


class ChangeKeywords(TypedDict, total=False):
    """How later records end earlier ones."""

    window: Annotated[
        str | None,
        Option(
            "Drop records this much older than the newest, such as 90s, 15m, 2h or 7d.",
            "DURATION",
            checks.duration,
        ),
    ]
    repeats: Annotated[
        str | None,
        Option("What a repeated pair weighs. Default max; for a change stream, latest.", choices=REPEATS),
    ]
    time_column: Annotated[
        str | None, Option("Where each record's time is. Default for a topic: Kafka's timestamp.", "COLUMN")
    ]
    time_format: Annotated[
        str | None,
        Option(
            "How times are written, such as '%d/%m/%Y %H:%M'. Default: detected.",
            "FORMAT",
            checks.time_format,
        ),
    ]
    op_column: Annotated[
        str | None, Option("The column that tells removals from edges. Default: op.", "COLUMN")
    ]
    remove_when: Annotated[
        str | Sequence[str | int] | None,
        Option("The values of that column that are removals; others are edges.", "VALUE,...", checks.values),
    ]


class RangeKeywords(TypedDict, total=False):
    """Which part of a log to read."""

    start: Annotated[
        str | None,
        Option(
            "Read from this ISO 8601 time, or Kafka offset, inclusive.", "WHEN", checks.bound, name="from"
        ),
    ]
    end: Annotated[
        str | None, Option("Read up to this time or offset, exclusive.", "WHEN", checks.bound, name="to")
    ]
    as_of: Annotated[
        str | float | None,
        Option("End the window at this time, and not at the newest record.", "WHEN", checks.moment),
    ]
    range: Annotated[Location, Option("Read exactly the range that an earlier summary names.", "SUMMARY")]


class FileKeywords(TypedDict, total=False):
    """How files are written. Each is detected unless it is given."""

    input_format: Annotated[
        str | None,
        Option(
            "csv, jsonl, parquet, xlsx, mtx, snap, konect, dimacs, npy or matrix. Default: detected.", "NAME"
        ),
    ]
    header: Annotated[bool | None, Option("Whether the first row names the columns. Default: detected.")]
    delimiter: Annotated[str | None, Option("One character, 'tab' or 'space'. Default: detected.", "CHAR")]
    decimal: Annotated[str | None, Option("The decimal mark, '.' or ','. Default: detected.", "CHAR")]
    text_encoding: Annotated[str | None, Option("Such as cp1252. UTF-8, -16 and -32 are detected.", "NAME")]
    sheet: Annotated[str | None, Option("A name, or a position from 1. Default: the first visible.", "NAME")]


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


class CapacityKeywords(TypedDict, total=False):
    """How many pairs a vertex may be in."""

    capacity: Annotated[
        int | None, Option("How many pairs each vertex may be in. Default 1.", "N", checks.capacity)
    ]
    capacity_left: Annotated[
        int | None, Option("Overrides --capacity for the first id column.", "N", checks.capacity)
    ]
    capacity_right: Annotated[
        int | None, Option("Overrides --capacity for the second id column.", "N", checks.capacity)
    ]
    capacities: Annotated[
        Capacities,
        Option(
            "A file of capacities, or minimums, by id. It overrides those for a side.",
            "FILE",
            checks.capacities,
        ),
    ]


class CostKeywords(TypedDict, total=False):
    """What the third column means, and which pairs are allowed."""

    minimize: Annotated[
        bool | None, Option("The third column is a cost: make as many pairs as possible, at the least total.")
    ]
    unmatched_cost: Annotated[
        float | None,
        Option(
            "Leave the number of pairs free, and charge this for each unused unit of capacity.",
            "C",
            checks.amount,
        ),
    ]
    max_cost: Annotated[float | None, Option("Allow no pair that costs more.", "C", checks.finite)]
    min_weight: Annotated[float | None, Option("Allow no pair that weighs less.", "W", checks.finite)]
    forbid: Annotated[
        Pairs, Option("Pairs that must not be matched: two columns of ids.", "FILE", checks.pairs)
    ]


class RequirementKeywords(TypedDict, total=False):
    """What a matching must do. Only `solve` takes these."""

    most_pairs: Annotated[bool | None, Option("Make as many pairs as possible; of those, the heaviest.")]
    minimum: Annotated[
        int | None, Option("The fewest pairs that each vertex must be in. Default 0.", "N", checks.capacity)
    ]
    minimum_left: Annotated[
        int | None, Option("Overrides --minimum for the first id column.", "N", checks.capacity)
    ]
    minimum_right: Annotated[
        int | None, Option("Overrides --minimum for the second id column.", "N", checks.capacity)
    ]
    require: Annotated[Pairs, Option("Pairs that must be matched: two columns of ids.", "FILE", checks.pairs)]
    mutual: Annotated[
        bool | None, Option("Records are arcs: a pair needs both directions, and weighs their sum.")
    ]
    exact: Annotated[bool | None, Option("Go on until the matching is proven optimal.")]


class TargetKeywords(TypedDict, total=False):
    """What to prove, and in how much memory."""

    epsilon: Annotated[
        float | None, Option(f"Prove at least 1 - E of the optimum. Default {Target.epsilon}.", "E", _EPSILON)
    ]
    max_edges: Annotated[
        int | None,
        Option(
            "Edges retained at once. Default 16 per unit of vertex capacity, at least 1,000,000.",
            "N",
            checks.positive,
        ),
    ]


class RunKeywords(TargetKeywords, total=False):
    """How far to solve, and where the result goes."""

    out: Annotated[Location, Option("Write the matching, its certificate and summary.json here.", "DIR")]
    format: Annotated[
        str | None, Option(f"Of the matching in --out. Default {SolveRequest.format}.", choices=FORMATS)
    ]
    state: Annotated[Location, Option("Keep a snapshot here after each pass, and resume from it.", "DIR")]
    spool: Annotated[
        bool | None, Option("Read the source once, and run every pass from a copy on local disk.")
    ]
    max_passes: Annotated[
        int | None, Option("Stop after N passes, with the best answer so far.", "N", checks.positive)
    ]
    time_limit: Annotated[
        float | None,
        Option(
            "Stop after this long, with the best answer so far.",
            "SECONDS",
            checks.must_be("above 0 seconds", lambda value: value > 0),
        ),
    ]
    method: Annotated[
        str | None, Option(f"One of: {', '.join(METHODS)}. Default {Target.method}.", "NAME", choices=METHODS)
    ]
    schedule: Annotated[
        str | None,
        Option(
            f"For mwu methods: 'paper' keeps the paper's constants, and never stops early. "
            f"Default {Target.schedule}.",
            choices=SCHEDULES,
        ),
    ]
    estimate: Annotated[
        bool | None, Option("For mwu methods: prove two bounds on the best weight, and find no matching.")
    ]


class ClusterKeywords(TypedDict, total=False):
    """Where passes run."""

    ray: Annotated[
        str | None,
        Option(
            "Read the log with Ray workers: 'local', 'auto' or the head's HOST:PORT.",
            "ADDRESS",
            checks.ray_address,
        ),
    ]
    ray_workers: Annotated[
        int | None,
        Option("How many. Default: one for each CPU of the cluster.", "N", checks.positive, needs="ray"),
    ]


class MonitoringKeywords(TypedDict, total=False):
    """Where a run shows its metrics."""

    listen: Annotated[
        str | int | None,
        Option(
            "Serve /metrics here. A bare port means loopback; port 0, any free one.",
            "[HOST:]PORT",
            lambda _, port: str(port),
        ),
    ]
    metrics_file: Annotated[
        Location, Option("Keep the metrics in this file, in Prometheus's format.", "FILE")
    ]


class SolveKeywords(
    RunKeywords,
    GraphKeywords,
    CapacityKeywords,
    CostKeywords,
    RequirementKeywords,
    ChangeKeywords,
    RangeKeywords,
    FileKeywords,
    ClientKeywords,
    ClusterKeywords,
    MonitoringKeywords,
):
    """The options of `solve`."""


class ServiceKeywords(TypedDict, total=False):
    """Where the service keeps its state, and shows its results."""

    state: Annotated[Location, Option("Keep snapshots and a copy of the log here. Required.", "DIR")]
    every: Annotated[
        str | None, Option("Give at most one result in this time, such as 10s.", "DURATION", checks.seconds)
    ]
    hold: Annotated[
        str | None,
        Option("Do not break a served pair for this long.", "DURATION|forever", checks.seconds_or_forever),
    ]
    clock: Annotated[
        str | None,
        Option(
            "Where the window ends: at the newest record (log, the default), or now.", choices=("log", "wall")
        ),
    ]
    publish: Annotated[str | None, Option("Write each result's changes to this compacted topic.", "URL")]
    dead_letter: Annotated[
        str | None,
        Option(
            "Keep skipped records, with their place and cause, in a file or topic.", "FILE|URL", checks.place
        ),
    ]
    listen: Annotated[
        str | None,
        Option(f"Serve HTTP here. Port 0 is any free one. Default {ServeRequest.listen}.", "[HOST:]PORT"),
    ]
    token_file: Annotated[
        Location,
        Option(f"Holds a bearer token that HTTP requires. Default: the variable {TOKEN_VARIABLE}.", "FILE"),
    ]


class ServeKeywords(
    ServiceKeywords,
    TargetKeywords,
    GraphKeywords,
    CapacityKeywords,
    CostKeywords,
    ChangeKeywords,
    FileKeywords,
    ClientKeywords,
):
    """The options of `serve`."""


class VerifyKeywords(ClientKeywords, ClusterKeywords, total=False):
    """The options of `verify`, which takes all others from the result's summary."""

    capacities: Annotated[
        Capacities,
        Option("The run's capacities, if their file has moved or they had none.", "FILE", checks.capacities),
    ]
    require: Annotated[Pairs, Option("The run's required pairs, likewise.", "FILE", checks.pairs)]
    forbid: Annotated[Pairs, Option("The run's forbidden pairs, likewise.", "FILE", checks.pairs)]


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


class LoadKeywords(TopicKeywords, GraphKeywords, FileKeywords, ClientKeywords):
    """The options of `load`."""
