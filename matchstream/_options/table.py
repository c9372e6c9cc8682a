"""Every option, declared once. Its keyword, type check, flag, variable and help all come from here.

A keyword sets the field of the same name in the pipeline's option objects, which hold the defaults.
The flag takes the first type listed. None always stands for the default.
"""

from collections.abc import Sequence
from os import PathLike
from typing import Annotated, TypedDict

from consumers.kafka.options import PASSWORD_VARIABLE, REGISTRY_LOGIN_VARIABLE, SASL_MECHANISMS, ClientOptions
from consumers.options import REPEATS
from matchstream._options.declarations import Help
from pipeline.options import FORMATS, METHODS, SCHEDULES, Options

Location = str | PathLike[str] | None

SERVICE_ADDRESS = "127.0.0.1:9464"
TOKEN_VARIABLE = "MATCHSTREAM_TOKEN"


class GraphKeywords(TypedDict, total=False):
    """Which graph a source stands for."""

    bipartite: Annotated[bool | None, Help("The two id columns are separate sets, even where ids coincide.")]
    unweighted: Annotated[bool | None, Help("Give every edge weight 1, to match as many pairs as possible.")]
    columns: Annotated[
        str | Sequence[str | int] | None,
        Help("Names, or positions from 1. Default: the first two, then 'weight' or the third.", "U,V[,W]"),
    ]
    edge_capacity: Annotated[
        str | int | None,
        Help("How often one pair may be used: a number, a column, or 'unlimited'. Default 1.", "N|COLUMN"),
    ]
    on_bad: Annotated[
        str | None,
        Help("What to do with a record that cannot be read. Default fail; for serve, skip.", "fail|skip"),
    ]


class ChangeKeywords(TypedDict, total=False):
    """How later records end earlier ones."""

    window: Annotated[
        str | None,
        Help("Drop records this much older than the newest, such as 90s, 15m, 2h or 7d.", "DURATION"),
    ]
    repeats: Annotated[
        str | None, Help("What a repeated pair weighs. Default max, its heaviest record.", "|".join(REPEATS))
    ]
    time_column: Annotated[
        str | None, Help("Where each record's time is. Default for a topic: Kafka's timestamp.", "COLUMN")
    ]


class RangeKeywords(TypedDict, total=False):
    """Which part of a log to read."""

    start: Annotated[
        str | None, Help("Read from this ISO 8601 time, or Kafka offset, inclusive.", "WHEN", name="from")
    ]
    end: Annotated[str | None, Help("Read up to this time or offset, exclusive.", "WHEN", name="to")]
    range: Annotated[Location, Help("Read exactly the range that an earlier summary names.", "SUMMARY")]


class FileKeywords(TypedDict, total=False):
    """How files are written. Each is detected unless it is given."""

    input_format: Annotated[
        str | None, Help("csv, jsonl, parquet, xlsx, mtx, snap, konect or dimacs. Default: detected.", "NAME")
    ]
    header: Annotated[bool | None, Help("Whether the first row names the columns. Default: detected.")]
    delimiter: Annotated[str | None, Help("One character, 'tab' or 'space'. Default: detected.", "CHAR")]
    decimal: Annotated[str | None, Help("The decimal mark, '.' or ','. Default: detected.", "CHAR")]
    text_encoding: Annotated[str | None, Help("Such as cp1252. UTF-8, -16 and -32 are detected.", "NAME")]
    sheet: Annotated[str | None, Help("A name, or a position from 1. Default: the first visible.", "NAME")]


class ClientKeywords(TypedDict, total=False):
    """How to reach Kafka."""

    broker_timeout: Annotated[
        float | None,
        Help(
            f"Give up on Kafka after this long with no progress. Default {ClientOptions.broker_timeout:g}.",
            "SECONDS",
        ),
    ]
    tls: Annotated[bool | None, Help("Reach Kafka over TLS. Implied by --tls-ca and --tls-cert.")]
    tls_ca: Annotated[Location, Help("Trust these PEM certificates, in place of the system's.", "FILE")]
    tls_cert: Annotated[Location, Help("The client's PEM certificate, for mutual TLS.", "FILE")]
    tls_key: Annotated[Location, Help("Its key, unless that is in the same file.", "FILE")]
    sasl_mechanism: Annotated[str | None, Help(f"One of: {', '.join(SASL_MECHANISMS)}.", "NAME")]
    sasl_username: Annotated[str | None, Help("The user to log in to Kafka as.", "NAME")]
    sasl_password_file: Annotated[
        Location, Help(f"Holds the password. Default: the variable {PASSWORD_VARIABLE}.", "FILE")
    ]
    schema_registry: Annotated[str | None, Help("The Schema Registry that Avro records refer to.", "URL")]
    schema_registry_login_file: Annotated[
        Location, Help(f"Holds USER:PASSWORD. Default: the variable {REGISTRY_LOGIN_VARIABLE}.", "FILE")
    ]


class CapacityKeywords(TypedDict, total=False):
    """How many pairs a vertex may be in."""

    capacity: Annotated[int | None, Help("How many pairs each vertex may be in. Default 1.", "N")]
    capacity_left: Annotated[int | None, Help("Overrides --capacity for the first id column.", "N")]
    capacity_right: Annotated[int | None, Help("Overrides --capacity for the second id column.", "N")]
    capacities: Annotated[Location, Help("A file of capacities by id, which overrides those three.", "FILE")]


class TargetKeywords(TypedDict, total=False):
    """What to prove, and in how much memory."""

    epsilon: Annotated[
        float | None, Help(f"Prove at least 1 - E of the optimum. Default {Options.epsilon}.", "E")
    ]
    max_edges: Annotated[
        int | None,
        Help("Edges held at once. Default 16 per unit of vertex capacity, at least 1,000,000.", "N"),
    ]


class RunKeywords(TargetKeywords, total=False):
    """How far to solve, and where the result goes."""

    out: Annotated[Location, Help("Write the matching, its certificate and summary.json here.", "DIR")]
    format: Annotated[
        str | None, Help(f"Of the matching in --out. Default {Options.format}.", "|".join(FORMATS))
    ]
    state: Annotated[Location, Help("Keep a snapshot here after each pass, and resume from it.", "DIR")]
    spool: Annotated[bool | None, Help("Read the source once, and run every pass from a copy on local disk.")]
    max_passes: Annotated[int | None, Help("Stop after N passes, with the best answer so far.", "N")]
    time_limit: Annotated[float | None, Help("Stop after this long, with the best answer so far.", "SECONDS")]
    method: Annotated[str | None, Help(f"One of: {', '.join(METHODS)}. Default {Options.method}.", "NAME")]
    schedule: Annotated[
        str | None,
        Help(
            f"For mwu methods: 'paper' keeps the paper's constants, and never stops early. "
            f"Default {Options.schedule}.",
            "|".join(SCHEDULES),
        ),
    ]
    estimate: Annotated[
        bool | None, Help("For mwu methods: prove two bounds on the best weight, and find no matching.")
    ]


class ClusterKeywords(TypedDict, total=False):
    """Where passes run."""

    ray: Annotated[
        str | None, Help("Read the log with Ray workers: 'local', 'auto' or the head's HOST:PORT.", "ADDRESS")
    ]
    ray_workers: Annotated[int | None, Help("How many. Default: one for each CPU of the cluster.", "N")]


class MonitoringKeywords(TypedDict, total=False):
    """Where a run shows its metrics."""

    listen: Annotated[
        str | int | None,
        Help("Serve /metrics here. A bare port means loopback; port 0, any free one.", "[HOST:]PORT"),
    ]
    metrics_file: Annotated[Location, Help("Keep the metrics in this file, in Prometheus's format.", "FILE")]


class SolveKeywords(
    RunKeywords,
    GraphKeywords,
    CapacityKeywords,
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

    state: Annotated[Location, Help("Keep snapshots and a working copy of the log here. Required.", "DIR")]
    publish: Annotated[str | None, Help("Write each result's changes to this compacted topic.", "URL")]
    dead_letter: Annotated[
        str | None, Help("Keep skipped records, with their place and cause, in a file or topic.", "FILE|URL")
    ]
    listen: Annotated[
        str | None,
        Help(f"Serve HTTP here. Port 0 is any free one. Default {SERVICE_ADDRESS}.", "[HOST:]PORT"),
    ]
    token_file: Annotated[
        Location,
        Help(f"Holds a bearer token that HTTP requires. Default: the variable {TOKEN_VARIABLE}.", "FILE"),
    ]


class ServeKeywords(
    ServiceKeywords, TargetKeywords, GraphKeywords, CapacityKeywords, ChangeKeywords, ClientKeywords
):
    """The options of `serve`."""


class VerifyKeywords(ClientKeywords, ClusterKeywords, total=False):
    """The options of `verify`, which takes all others from the result's summary."""

    capacities: Annotated[Location, Help("Where the run's capacities file is now, if it has moved.", "FILE")]


class TopicKeywords(TypedDict, total=False):
    """How to write a topic."""

    encoding: Annotated[
        str | None,
        Help("Of the records; packed is the fastest to read. Default packed.", "packed|json|msgpack"),
    ]
    partitions: Annotated[
        int | None, Help("How many partitions a new topic gets. Default: the broker's.", "N")
    ]


class LoadKeywords(TopicKeywords, GraphKeywords, FileKeywords, ClientKeywords):
    """The options of `load`."""
