"""The commands. Each imports the heavy libraries only when it runs, so that --help is quick."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from consumers.errors import InputError
from matchstream import __version__
from matchstream._explanations import explained
from matchstream._options.table import (
    LoadKeywords,
    PairKeywords,
    ServeKeywords,
    SolveKeywords,
    VerifyKeywords,
)
from matchstream._options.topics.problem import RequirementKeywords
from matchstream._results import Verification
from matchstream._wording import count, printable
from matchstream.cli import _reports
from matchstream.cli._exits import STOPPED_EARLY, exit_statuses, ignoring_hangups, run_interruptibly, show
from matchstream.cli._flags import with_flags
from matchstream.cli._help import PRINTING, Command, LoadCommand
from matchstream.cli._logs import LogFormat
from matchstream.cli._output import Output
from pipeline.requests import ServeRequest

if TYPE_CHECKING:
    from pipeline.results.answer import Answer

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="SOURCE",
        help="Files, folders, s3:// or gs:// URLs, - for standard input, or kafka://HOST:PORT/TOPIC.",
    ),
]
AsJson = Annotated[
    bool,
    typer.Option(
        "--json", envvar="MATCHSTREAM_JSON", help="Print the result as JSON.", rich_help_panel=PRINTING
    ),
]
Logs = Annotated[
    LogFormat,
    typer.Option(
        "--log-format",
        envvar="MATCHSTREAM_LOG_FORMAT",
        metavar="text|json",
        help="The form of the lines on stderr. Default text.",
        rich_help_panel=PRINTING,
        show_default=False,
    ),
]

app = typer.Typer(
    add_completion=False,
    epilog="To see it work, run: matchstream demo. Each command has its own --help, with an example.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"matchstream {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Maximum-weight matching, with a proof, from an edge log too big for memory."""


@app.command(
    cls=Command,
    epilog="matchstream solve offers.csv --bipartite --columns driver,rider,price --out result\n"
    "matchstream solve offers.csv --bipartite --capacity-left 2 --out - --format jsonl",
)
@with_flags(SolveKeywords)
def solve(sources: Sources, as_json: AsJson = False, log_format: Logs = "text", **options: Any) -> None:
    """Find a matching, and prove how near the best it is.

    Exit status: 0 certified; 1 failure; 2 bad usage or input; 3 stopped early, with a valid answer;
    4 the requirements cannot be met; 130 interrupted.
    """
    with exit_statuses(log_format, _if_interrupted(options)):
        output = Output(options, as_json, log_format)
        output.report(_solve(sources, output.options, log_format))


@app.command(cls=Command, epilog="matchstream pair couriers.csv parcels.csv --metric haversine")
@with_flags(PairKeywords)
def pair(
    left: Annotated[str, typer.Argument(metavar="LEFT", help="A table with a row for each point.")],
    right: Annotated[
        str | None,
        typer.Argument(
            metavar="RIGHT", help="Another. Without it, LEFT's rows pair with each other.", show_default=False
        ),
    ] = None,
    as_json: AsJson = False,
    log_format: Logs = "text",
    **options: Any,
) -> None:
    """Pair the rows of tables at the least total distance.

    Distances are computed as they are needed, and no matrix of them is stored. Exit status: as for solve.
    """
    with exit_statuses(log_format, _if_interrupted(options)):
        from matchstream import _calls
        from matchstream.cli._progress import progress

        output = Output(options, as_json, log_format)
        with progress(log_format, points=True) as observer:
            answer = run_interruptibly(_calls.pair((left, right), output.options, observer), observer)
        output.report(answer)


@app.command(cls=Command, epilog="matchstream replay result --capacity-left 2")
@with_flags(SolveKeywords)
def replay(
    result: Annotated[
        str,
        typer.Argument(
            metavar="RESULT", help="A result folder, its summary.json, or a saved /v1/result or manifest."
        ),
    ],
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="SOURCE", help="In place of those that the result names.", show_default=False),
    ] = None,
    as_json: AsJson = False,
    log_format: Logs = "text",
    **options: Any,
) -> None:
    """Solve a result's problem again.

    An option that is given overrides the result's. Exit status: as for solve.
    """
    with exit_statuses(log_format, _if_interrupted(options)):
        from matchstream import _replay
        from matchstream.cli._progress import progress

        output = Output(options, as_json, log_format)
        with progress(log_format) as observer:
            job = _replay.replay(result, sources or [], output.options, observer)
            answer = run_interruptibly(job, observer)
        output.report(answer)


@app.command(cls=Command, epilog="matchstream serve offers.csv --bipartite --state offers-state")
@with_flags(ServeKeywords, refused=RequirementKeywords)
def serve(
    sources: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE",
            help="kafka://HOST:PORT/TOPIC, or growing files or folders of JSON Lines or delimited text.",
        ),
    ],
    log_format: Logs = "text",
    **options: Any,
) -> None:
    """Follow topics or files, and keep a proven matching current.

    It runs until a signal, then saves a snapshot. Exit status: 0 after SIGTERM; 1 failure; 2 bad usage or
    input; 130 after SIGINT.
    """
    with exit_statuses(log_format, "stopped", if_terminated=0), ignoring_hangups():
        from matchstream import _calls
        from matchstream.cli._progress import progress

        given = {keyword: value for keyword, value in options.items() if value is not None}
        with progress(log_format, endless=True) as observer:
            run_interruptibly(_calls.serve(sources, given, observer), observer)


@app.command(cls=Command, epilog="matchstream verify result offers.csv")
@with_flags(VerifyKeywords)
def verify(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="What solve or pair wrote with --out.")],
    sources: Sources,
    as_json: AsJson = False,
    log_format: Logs = "text",
    **options: Any,
) -> None:
    """Check a result against its log or tables, without the solver.

    Exit status: 0 the matching is valid and its bound holds; 1 it does not verify, or a failure; 2 bad usage
    or input; 130 interrupted.
    """
    with exit_statuses(log_format):
        found = _verify(folder, sources, options, log_format)
        show(_reports.verified_json(found) if as_json else _reports.verified(found))


@app.command(cls=LoadCommand, epilog="matchstream load offers.csv kafka://localhost:9092/offers")
@with_flags(LoadKeywords)
def load(
    sources: Annotated[list[str], typer.Argument(metavar="FILE", help="Files, or folders of files.")],
    url: Annotated[str, typer.Argument(metavar="URL", help="kafka://HOST:PORT/TOPIC")],
    log_format: Logs = "text",
    **options: Any,
) -> None:
    """Append edges to a Kafka topic, created if need be."""
    with exit_statuses(log_format, "interrupted: the topic may hold some of the edges"):
        from matchstream import _calls
        from matchstream.cli._progress import progress

        with progress(log_format) as observer:
            edges = run_interruptibly(_calls.load(sources, url, options, observer), observer)
        show(f"Loaded {count(edges, 'edge')} into {printable(url)}")


@app.command(
    cls=Command,
    epilog="matchstream explain result ann",
    context_settings={"ignore_unknown_options": True},  # an id may be negative
)
def explain(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="What solve or pair wrote with --out.")],
    vertex_id: Annotated[str, typer.Argument(metavar="ID", help="A vertex, spelled as in the log.")],
    as_json: AsJson = False,
    log_format: Logs = "text",
) -> None:
    """Show a vertex's partners, its price and its best alternatives."""
    with exit_statuses(log_format):
        from matchstream._interpreted import interpreting
        from pipeline.explain import explain

        with interpreting():
            found = explain(Path(folder).expanduser(), vertex_id)
        show(_reports.explained_json(found) if as_json else explained(found))


@app.command(cls=Command, epilog="matchstream demo")
def demo(
    serving: Annotated[
        bool,
        typer.Option(
            "--serve", envvar="MATCHSTREAM_SERVE", help="Serve a made-up ride market as it happens."
        ),
    ] = False,
    listen: Annotated[
        str | None,
        typer.Option(
            envvar="MATCHSTREAM_LISTEN",
            metavar="[HOST:]PORT",
            help=f"With --serve: where the status page is. Default {ServeRequest.listen}.",
        ),
    ] = None,
    duration: Annotated[
        str | None,
        typer.Option(
            "--duration",
            envvar="MATCHSTREAM_DURATION",
            metavar="DURATION",
            help="With --serve: stop after serving this long, such as 90s. Default: at a signal.",
        ),
    ] = None,
    log_format: Logs = "text",
) -> None:
    """Solve and verify a made-up log, or serve a made-up market."""
    if serving:
        with exit_statuses(log_format, "stopped", if_terminated=0):
            from matchstream.cli import _served_demo

            _served_demo.run(listen, duration, log_format)
        return
    with exit_statuses(log_format):
        # A variable may be set for the sake of other commands.
        for flag, variable, value in (
            ("--listen", "MATCHSTREAM_LISTEN", listen),
            ("--duration", "MATCHSTREAM_DURATION", duration),
        ):
            if value is not None and value != os.environ.get(variable):
                raise InputError(f"{flag} needs --serve")
        from tempfile import TemporaryDirectory

        from matchstream.cli import _demo

        with TemporaryDirectory(prefix="matchstream-demo-") as folder:
            log, out = Path(folder, "offers.parquet"), Path(folder, "result")
            show(f"Writing {_demo.OFFERS:,} offers of {_demo.DRIVERS:,} drivers to {_demo.RIDERS:,} riders.")
            _demo.write_offers(log)
            show(
                f"\n$ matchstream solve {log.name} --bipartite --max-edges {_demo.MAX_EDGES} --out {out.name}"
            )
            options = {"bipartite": True, "max_edges": _demo.MAX_EDGES, "out": out}
            summary = _solve([str(log)], options, log_format).summary
            show(_reports.solved(summary))
            show(f"\n$ matchstream verify {out.name} {log.name}")
            show(_reports.verified(_verify(str(out), [str(log)], {}, log_format)))
        show("\nTo watch a matching being kept current, run: matchstream demo --serve")
        if not summary.certified:
            raise SystemExit(STOPPED_EARLY)


@app.command(cls=Command, epilog='eval "$(matchstream completion bash)"')
def completion(
    shell: Annotated[str, typer.Argument(metavar="SHELL", help="bash, zsh or fish.")],
    log_format: Logs = "text",
) -> None:
    """Print a script that makes Tab complete commands and options.

    Put the example in ~/.bashrc, or with zsh in ~/.zshrc after compinit. For fish, put
    `matchstream completion fish | source` in config.fish.
    """
    with exit_statuses(log_format):
        from matchstream.cli._completion import script

        show(script(shell, typer.main.get_group(app).commands))  # type: ignore[arg-type]


def _if_interrupted(options: Mapping[str, object]) -> str:
    advice = "run the same command to resume" if options["state"] else "with --state DIR, a run can resume"
    return f"interrupted: {advice}"


def _solve(sources: list[str], options: Mapping[str, object], log_format: LogFormat) -> "Answer":
    from matchstream import _calls
    from matchstream.cli._progress import progress

    with progress(log_format) as observer:
        return run_interruptibly(_calls.solve(sources, options, observer), observer)


def _verify(
    folder: str, sources: list[str], options: Mapping[str, object], log_format: LogFormat
) -> Verification:
    from matchstream import _calls
    from matchstream._options.stored import holds_points
    from matchstream.cli._progress import progress

    with progress(log_format, points=holds_points(folder)) as observer:
        return run_interruptibly(_calls.verify(folder, sources, options, observer), observer)
