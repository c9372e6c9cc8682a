"""The options that say how far a run or a service goes, where it works, and where its results go."""

from typing import Annotated, TypedDict

from matchstream._options import checks
from matchstream._options.declarations import Location, Option
from pipeline.problem import METHODS, MIN_EPSILON, SCHEDULES, Target
from pipeline.requests import FORMATS, ServeRequest, SolveRequest

TOKEN_VARIABLE = "MATCHSTREAM_TOKEN"
_EPSILON = checks.must_be(f"at least {MIN_EPSILON} and below 1", lambda value: MIN_EPSILON <= value < 1)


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


class ThreadKeywords(TypedDict, total=False):
    """How much of the machine to use."""

    threads: Annotated[
        int | None,
        Option("Use about N cores. Default: all that the process may use.", "N", checks.between(1, 1024)),
    ]


class RunKeywords(TargetKeywords, ThreadKeywords, total=False):
    """How far to solve, and where the result goes."""

    out: Annotated[
        Location,
        Option(
            "Write the matching, its certificate and summary.json here; - prints only the pairs.", "DIR|-"
        ),
    ]
    format: Annotated[
        str | None, Option(f"Of the matching in --out. Default {SolveRequest.format}.", choices=FORMATS)
    ]
    state: Annotated[Location, Option("Keep a snapshot here after each pass, and resume from it.", "DIR")]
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


class MethodKeywords(TypedDict, total=False):
    """How the passes over a log are made."""

    spool: Annotated[
        bool | None, Option("Read the source once, and run every pass from a copy on local disk.")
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
