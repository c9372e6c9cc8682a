"""Every public name, written out. A released name is never removed or changed; a new one is added here."""

import dataclasses
import inspect
import json
import re
import tomllib
from typing import get_args, get_type_hints

import pytest
import typer
from aiohttp import web
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

import matchstream
from consumers.log import Span
from matchstream._networkx import describe
from matchstream.cli._commands import app
from pipeline import jobs
from pipeline.monitoring import listener
from pipeline.monitoring.status import Observer, Status
from pipeline.requests import ServeRequest
from pipeline.service import loop
from pipeline.service.http import server as http
from tests.support.cli import ROOT, run_cli


def words(*texts):
    return {word for text in texts for word in text.split()}


NAMES = """
    __version__ solve solve_async pair pair_async verify verify_async load load_async Result Verification
    MatchstreamError InfeasibleError InputError LogChangedError VerificationError linear_sum_assignment
"""

CLIENT_KEYWORDS = """
    broker_timeout tls tls_ca tls_cert tls_key sasl_mechanism sasl_username sasl_password_file
    oauth_token_url oauth_client_id oauth_client_secret_file oauth_scope oauth_token_file oauth_extensions
    schema_registry schema_registry_login_file
"""
READING_KEYWORDS = """
    bipartite unweighted columns edge_capacity on_bad input_format header delimiter decimal text_encoding
    sheet
"""
SOLVING_KEYWORDS = """
    epsilon max_edges out format state spool max_passes time_limit method schedule estimate
    capacity capacity_left capacity_right capacities window repeats time_column time_format start end range
    as_of ray ray_workers listen metrics_file op_column remove_when
    minimize most_pairs unmatched_cost max_cost min_weight minimum minimum_left minimum_right require forbid
    mutual exact threads
"""
PAIRING_KEYWORDS = """
    features metric cost id split group plot epsilon max_edges out format state max_passes time_limit
    capacity capacity_left capacity_right capacities edge_capacity listen metrics_file
    minimize unmatched_cost max_cost minimum minimum_left minimum_right require forbid exact threads
    input_format header delimiter decimal text_encoding sheet
"""
# The parameters and the keywords of each function, and of its async twin.
FUNCTIONS = {
    "solve": ("(source, **options)", words(CLIENT_KEYWORDS, READING_KEYWORDS, SOLVING_KEYWORDS)),
    "pair": ("(left, right=None, **options)", words(PAIRING_KEYWORDS)),
    "verify": (
        "(folder, source, **options)",
        words(CLIENT_KEYWORDS, "capacities require forbid cost ray ray_workers threads"),
    ),
    "load": ("(source, url, **options)", words(CLIENT_KEYWORDS, READING_KEYWORDS, "encoding partitions")),
}
FIELDS = {
    "Result": """
        weight upper_bound ratio certified stopped estimate pairs passes vertices edges skipped seconds
        matching summary objective cost lower_bound optimal
    """,
    "Verification": """
        weight upper_bound ratio certified pairs edges objective cost lower_bound optimal infeasible
    """,
}
# The methods of Result, with their parameters.
METHODS = {"to_pandas": "(self)", "to_dict": "(self, *, side='left')", "explain": "(self, id, /)"}
# The bases and the exit status of each.
ERRORS = {
    "MatchstreamError": (["Exception"], 1),
    "InputError": (["MatchstreamError", "ValueError"], 2),
    "InfeasibleError": (["MatchstreamError"], 4),
    "LogChangedError": (["MatchstreamError"], 1),
    "VerificationError": (["MatchstreamError"], 1),
}

CLIENT_FLAGS = """
    --broker-timeout --tls/--no-tls --tls-ca --tls-cert --tls-key --sasl-mechanism --sasl-username
    --oauth-token-url --oauth-client-id --oauth-client-secret-file --oauth-scope --oauth-token-file
    --oauth-extensions
    --sasl-password-file --schema-registry --schema-registry-login-file
"""
GRAPH_FLAGS = "--bipartite/--no-bipartite --unweighted/--no-unweighted --columns --edge-capacity --on-bad"
FILE_FLAGS = "--input-format --header/--no-header --delimiter --decimal --text-encoding --sheet"
PROBLEM_FLAGS = """
    --epsilon --max-edges --state --listen --capacity --capacity-left --capacity-right --capacities
    --window --repeats --time-column --time-format --op-column --remove-when
"""
SOLVE_FLAGS = """
    --json --out --format --spool/--no-spool --max-passes --time-limit --method --schedule
    --estimate/--no-estimate --from --to --as-of --range --ray --ray-workers --metrics-file --threads
    --minimize/--no-minimize --most-pairs/--no-most-pairs --unmatched-cost --max-cost --min-weight
    --minimum --minimum-left --minimum-right --require --forbid --mutual/--no-mutual --exact/--no-exact
"""
PAIR_FLAGS = """
    --features --metric --id --split --group --plot --json --out --format --state --epsilon --max-edges
    --max-passes --time-limit --listen --metrics-file --capacity --capacity-left --capacity-right --capacities
    --edge-capacity --minimize/--no-minimize --unmatched-cost --max-cost --minimum --minimum-left
    --minimum-right --require --forbid --exact/--no-exact --threads
"""
SERVE_FLAGS = """
    --every --hold --clock
    --publish --dead-letter --token-file --minimize/--no-minimize --unmatched-cost --max-cost --min-weight
    --forbid
"""
REFUSED_FLAGS = """
    --most-pairs/--no-most-pairs --minimum --minimum-left --minimum-right --require --mutual/--no-mutual
    --exact/--no-exact
"""
# The arguments and the flags of each command. All have --log-format too.
COMMANDS = {
    "solve": ("SOURCE...", words(CLIENT_FLAGS, GRAPH_FLAGS, FILE_FLAGS, PROBLEM_FLAGS, SOLVE_FLAGS)),
    "pair": ("LEFT RIGHT", words(FILE_FLAGS, PAIR_FLAGS)),
    "serve": (
        "SOURCE...",
        words(CLIENT_FLAGS, GRAPH_FLAGS, FILE_FLAGS, PROBLEM_FLAGS, SERVE_FLAGS, REFUSED_FLAGS),
    ),
    "replay": (
        "RESULT SOURCE...",
        words(CLIENT_FLAGS, GRAPH_FLAGS, FILE_FLAGS, PROBLEM_FLAGS, SOLVE_FLAGS),
    ),
    "verify": (
        "DIR SOURCE...",
        words(CLIENT_FLAGS, "--json --capacities --require --forbid --ray --ray-workers --threads"),
    ),
    "load": ("FILE... URL", words(CLIENT_FLAGS, GRAPH_FLAGS, FILE_FLAGS, "--encoding --partitions")),
    "explain": ("DIR ID", {"--json"}),
    "demo": ("", words("--serve --listen --duration")),
    "completion": ("SHELL", set()),
}
VARIABLES_WITHOUT_A_FLAG = """
    MATCHSTREAM_COMPILE
    MATCHSTREAM_DEBUG MATCHSTREAM_SASL_PASSWORD MATCHSTREAM_SCHEMA_REGISTRY_LOGIN MATCHSTREAM_TOKEN
    MATCHSTREAM_OAUTH_CLIENT_SECRET
"""

SUMMARY_KEYS = """
    matchstream_result weight upper_bound ratio certified epsilon stopped pairs passes resumed_from_pass
    vertices edges skipped self_loops nonpositive unknown_capacity_ids peak_edges_held peak_rss_bytes seconds
    method weighted problem read sources range notes estimate
"""
OBJECTIVE_KEYS = "objective cost lower_bound optimal infeasible"  # which version 1 does not store
PROBLEM_KEYS = "bipartite capacity_left capacity_right capacities edge_capacity"
READ_KEYS = """
    columns unweighted capacity_column window repeats time_column start end input_format header delimiter
    decimal text_encoding sheet
"""
RANGE_KEYS = "part start end edges skipped digest"

# Each answers GET and HEAD.
SOLVE_ROUTES = "/metrics"
SERVE_ROUTES = """
    /metrics /healthz /readyz /v1/status /v1/result /v1/matching /v1/vertices /v1/vertices/{id}
    /v1/archive /openapi.json
    / /page.css /page.js /plot.js /icon.svg
"""

# Each after `matchstream_`, with its labels. prometheus-client names those that start with `process_`.
SOLVE_METRICS = """
    passes_total edges_read_total bad_records_total pass_number pass_progress_ratio weight upper_bound
    lower_bound
    proven_ratio vertices edges_held state_bytes snapshot_duration_seconds snapshot_timestamp_seconds
    phase{phase} range_start_offset{partition} read_offset{partition} range_end_offset{partition}
"""
MORE_SERVE_METRICS = """
    records_total results_total pairs_added_total pairs_removed_total replays_total broker_errors_total
    dead_letters_total published_results_total publish_errors_total replaying broker_up
    broker_contact_timestamp_seconds publishing published_timestamp_seconds certified pairs
    result_timestamp_seconds epsilon ready publish_failing lag_offsets{partition} held_back_offsets{partition}
    cost optimal
    held_pairs locked_pairs refused_locks records_ahead_total capacities_refused every_seconds waiting_records
    result_delay_seconds_bucket{le} result_delay_seconds_sum result_delay_seconds_count
"""


def test_the_exported_names():
    assert set(matchstream.__all__) == words(NAMES)
    assert words(NAMES) <= set(dir(matchstream))


@pytest.mark.parametrize("suffix", ["", "_async"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_functions_parameters_and_keywords(name, suffix):
    function = getattr(matchstream, name + suffix)
    parameters = inspect.signature(function).parameters.values()
    untyped = inspect.Signature([item.replace(annotation=item.empty) for item in parameters])
    (keywords,) = get_args(get_type_hints(function)["options"])
    assert (str(untyped), set(get_type_hints(keywords))) == FUNCTIONS[name]
    assert inspect.iscoroutinefunction(function) == bool(suffix)


def test_the_parameters_of_linear_sum_assignment():
    parameters = inspect.signature(matchstream.linear_sum_assignment).parameters.values()
    untyped = inspect.Signature([item.replace(annotation=item.empty) for item in parameters])
    assert str(untyped) == "(cost_matrix, maximize=False)"


def test_the_entry_points_and_functions_of_the_networkx_backend():
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    assert {group: set(names) for group, names in groups.items()} == {
        "networkx.backends": {"matchstream"},
        "networkx.backend_info": {"matchstream"},
    }
    assert set(describe()["functions"]) == words(
        "max_weight_matching min_weight_matching hopcroft_karp_matching minimum_weight_full_matching"
    )


@pytest.mark.parametrize("name", FIELDS)
def test_a_results_fields(name):
    assert {field.name for field in dataclasses.fields(getattr(matchstream, name))} == words(FIELDS[name])


def test_a_results_methods():
    def untyped(method):
        parameters = inspect.signature(method).parameters.values()
        return str(inspect.Signature([item.replace(annotation=item.empty) for item in parameters]))

    methods = inspect.getmembers(matchstream.Result, inspect.isfunction)
    assert {name: untyped(method) for name, method in methods if not name.startswith("_")} == METHODS
    assert list(inspect.signature(matchstream.Result).parameters) == [
        field.name for field in dataclasses.fields(matchstream.Result)
    ]


@pytest.mark.parametrize("name", ERRORS)
def test_an_errors_bases_and_exit_status(name):
    error = getattr(matchstream, name)
    assert ([base.__name__ for base in error.__bases__], error.exit_status) == ERRORS[name]


def parameters_of(command, kind):
    return [
        item for item in typer.main.get_command(app).commands[command].params if item.param_type_name == kind
    ]


def test_the_commands():
    root = typer.main.get_command(app)
    assert set(root.commands) == set(COMMANDS)
    assert [option.opts for option in root.params] == [["--version"]]
    assert root.context_settings["help_option_names"] == ["-h", "--help"]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_commands_arguments_and_flags(name):
    arguments, flags = COMMANDS[name]
    taken = [item.metavar + "..." * (item.nargs < 0) for item in parameters_of(name, "argument")]
    assert taken == arguments.split()
    spelled = {"/".join([*item.opts, *item.secondary_opts]) for item in parameters_of(name, "option")}
    assert spelled == flags | {"--log-format"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_flag_has_the_variable_of_its_name(name):
    for option in parameters_of(name, "option"):
        assert option.envvar == "MATCHSTREAM_" + option.opts[0].removeprefix("--").replace("-", "_").upper()


def test_the_variables_without_a_flag():
    packages = ("matchstream", "pipeline", "consumers", "state")
    code = "".join(path.read_text() for package in packages for path in (ROOT / package).rglob("*.py"))
    of_flags = {option.envvar for name in COMMANDS for option in parameters_of(name, "option")}
    assert set(re.findall(r"MATCHSTREAM_[A-Z_]+", code)) - of_flags == words(VARIABLES_WITHOUT_A_FLAG)


def test_the_summarys_keys(tmp_path):
    (tmp_path / "edges.csv").write_text("a,x,1\n")
    printed = run_cli("solve", tmp_path / "edges.csv", "--out", tmp_path / "out", "--json").json
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert set(summary) == words(SUMMARY_KEYS)
    assert set(printed) == words(SUMMARY_KEYS, OBJECTIVE_KEYS, "as_of locked held refused_locks")
    assert set(summary["problem"]) == words(PROBLEM_KEYS)
    assert set(summary["read"]) == words(READ_KEYS)
    assert set(summary["range"][0]) == words(RANGE_KEYS)


class Server:
    """Notes the routes of the HTTP server that a job starts, and the registry behind its /metrics."""

    def __init__(self, monkeypatch):
        runner, metrics_route = web.AppRunner, listener.metrics_route

        def noting_runner(application, **settings):
            self.routes = {(route.method, route.resource.canonical) for route in application.router.routes()}
            return runner(application, **settings)

        def noting_route(registry):
            self._registry = registry
            return metrics_route(registry)

        monkeypatch.setattr(web, "AppRunner", noting_runner)
        for module in (listener, http):
            monkeypatch.setattr(module, "metrics_route", noting_route)

    @property
    def metrics(self):
        families = text_string_to_metric_families(generate_latest(self._registry).decode())
        return {
            sample.name + ("{" + ",".join(sample.labels) + "}" if sample.labels else "")
            for family in families
            for sample in family.samples
            if not sample.name.startswith("matchstream_process_")
        }


def routes(paths):
    return {(method, path) for path in words(paths) for method in ("GET", "HEAD")}


def metrics(*names):
    return {f"matchstream_{name}" for name in words(*names)}


async def test_the_routes_and_metrics_of_solve(tmp_path, monkeypatch):
    server = Server(monkeypatch)
    (tmp_path / "edges.csv").write_text("a,x,1\n")
    await matchstream.solve_async(tmp_path / "edges.csv", listen="127.0.0.1:0")
    assert server.routes == routes(SOLVE_ROUTES)
    assert server.metrics == metrics(SOLVE_METRICS)


async def test_the_routes_and_metrics_of_serve(tmp_path, monkeypatch):
    async def see_one_partition(log, options, status, observer):
        status.log_ends = {"offers/0": 1}
        observer.started(Status(spans=[Span("offers/0", 0, 1)]))

    server = Server(monkeypatch)
    monkeypatch.setattr(loop, "serve", see_one_partition)  # so no broker is contacted
    request = ServeRequest(tmp_path, listen="127.0.0.1:0")
    await jobs.serve(["kafka://127.0.0.1:9092/offers"], request, Observer())
    assert server.routes == routes(SERVE_ROUTES)
    assert server.metrics == metrics(SOLVE_METRICS, MORE_SERVE_METRICS)
