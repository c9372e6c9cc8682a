"""The compose file's Kafka, feed, service and Prometheus, run for real, and every query that is shipped."""

import json
import math
import re
import subprocess
import time

import pytest

from tests.deploy.stack import ALERTS, DASHBOARD, DEPLOY, SERVICES, Compose, get, read_yaml

PANELS = {
    f"{panel['title']}: {target['legendFormat']}": target["expr"]
    for panel in DASHBOARD["panels"]
    for target in panel["targets"]
}
SELECTOR = re.compile(r"\b(?:matchstream_\w+|up\b)(?:\{[^}]*\})?")


@pytest.fixture(scope="module")
def compose(prometheus_tools, broker_tools, bootstrap, tmp_path_factory):
    """Asks for `bootstrap` only because that fetches Kafka."""
    with Compose(tmp_path_factory.mktemp("compose")) as stack:
        stack.up_kafka()
        stack.up("topic")
        stack.finish("topic")
        for name in ("matchstream", "feed"):
            stack.up(name)
        stack.up_prometheus()
        busy = "rate(matchstream_published_results_total[1m]) > 0 and matchstream_pairs > 0"
        stack.wait_until(lambda: stack.query(f"{busy} and matchstream_ready == 1"))
        yield stack


def test_the_feed_is_understood_and_matched(compose):
    result = json.loads(get(f"{compose.service}/v1/result")[1])
    assert result["skipped"] == 0
    assert 0 < result["weight"] <= result["upper_bound"]


def test_the_health_check_passes(compose):
    kind, *words = SERVICES["matchstream"]["healthcheck"]["test"]
    assert kind == "CMD"
    compose.start("health", compose.command(words))
    compose.finish("health")


def test_promtool_accepts_the_metrics(compose):
    status, text = get(f"{compose.service}/metrics")
    done = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (status, done.returncode) == (200, 0), done.stderr


@pytest.fixture(scope="module")
def instance(compose):
    """The value of the dashboard's variable, found as Grafana finds it."""
    (variable,) = [each for each in DASHBOARD["templating"]["list"] if each["name"] == "instance"]
    metric, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
    (value,) = compose.ask(f"label/{label}/values", **{"match[]": metric})
    return value


def require_series(compose, expression):
    selectors = SELECTOR.findall(expression)
    assert selectors
    assert [selector for selector in selectors if not compose.query(selector)] == []


@pytest.mark.parametrize("name", PANELS)
def test_a_panel_shows_data(compose, instance, name):
    expression = PANELS[name].replace("$instance", instance).replace("$__rate_interval", "1m")
    require_series(compose, expression)
    now = math.ceil(time.time())
    lines = compose.ask("query_range", query=expression, start=now - 60, end=now, step=1)["result"]
    assert lines
    assert all(math.isfinite(float(value)) for line in lines for _, value in line["values"])


@pytest.mark.parametrize("alert", ALERTS, ids=lambda alert: alert["alert"])
def test_an_alert_is_valid_and_its_metrics_exist(compose, alert):
    require_series(compose, alert["expr"])
    assert isinstance(compose.query(alert["expr"]), list)


def test_prometheus_evaluates_every_alert(compose):
    def rules():
        return [rule for group in compose.ask("rules")["groups"] for rule in group["rules"]]

    compose.wait_until(lambda: all(rule["health"] != "unknown" for rule in rules()))
    assert {rule["name"]: rule["health"] for rule in rules()} == {alert["alert"]: "ok" for alert in ALERTS}


def test_the_alerts_unit_tests_use_the_real_labels(compose):
    for test in read_yaml(DEPLOY / "prometheus" / "alerts_test.yml")["tests"]:
        for series in test["input_series"]:
            name, _, labels = series["series"].partition("{")
            real = compose.query(name)[0]["metric"].keys() - {"__name__"}
            assert set(re.findall(r"(\w+)=", labels)) == real, name
