"""The service's metrics, read as Prometheus reads them."""

import shutil
import subprocess

import numpy as np
import pytest
from prometheus_client import CollectorRegistry, generate_latest

from pipeline.monitoring.metrics import Metrics
from pipeline.service.delays import BOUNDS
from pipeline.service.metrics import ServiceMetrics
from pipeline.service.status import ServiceStatus
from tests.support.cli import ROOT
from tests.support.served import served
from tests.support.service import samples


def exposition(status, registry=None, every=0.0):
    registry = registry or CollectorRegistry()
    registry.register(ServiceMetrics(status, 0.25, every))
    return generate_latest(registry).decode()


def test_each_figure_has_its_own_metric():
    status = ServiceStatus(
        served([("a", "x", 1, 1), ("b", "y", 1, 1)], timestamp=3.5, held=18, locked=19, refused_locks=20),
        log_ends={"offers/0": 6, "offers/1": 5},
        held_back={"offers/1": 6},
        contact_timestamp=7.5,
        broker_errors=8,
        replaying=True,
        replays=9,
        results=10,
        records=11,
        pairs_added=12,
        pairs_removed=13,
        dead_letters=14,
        publishing=True,
        published=15,
        published_timestamp=16.5,
        publish_errors=17,
        publish_problem="no broker",
        ahead=21,
        reload_problem="line 3 has no number",
    )
    status.delays.read(np.array([98_000, 97_500]), 99)
    status.delays.covered(100, True)
    status.delays.read(np.zeros(22, np.int64), 101)
    assert samples(exposition(status, every=23)) == {
        ("held_pairs",): 18,
        ("locked_pairs",): 19,
        ("refused_locks",): 20,
        ("records_ahead_total",): 21,
        ("waiting_records",): 22,
        ("every_seconds",): 23,
        ("capacities_refused",): 1,
        **{("result_delay_seconds_bucket", str(float(le))): (le >= 2) + (le >= 2.5) for le in BOUNDS},
        ("result_delay_seconds_bucket", "+Inf"): 2,
        ("result_delay_seconds_count",): 2,
        ("result_delay_seconds_sum",): 4.5,
        ("epsilon",): 0.25,
        ("pairs",): 2,
        ("result_timestamp_seconds",): 3.5,
        ("lag_offsets", "offers/0"): 4,
        ("lag_offsets", "offers/1"): 5,
        ("held_back_offsets", "offers/0"): 0,
        ("held_back_offsets", "offers/1"): 6,
        ("broker_contact_timestamp_seconds",): 7.5,
        ("broker_errors_total",): 8,
        ("replays_total",): 9,
        ("results_total",): 10,
        ("records_total",): 11,
        ("pairs_added_total",): 12,
        ("pairs_removed_total",): 13,
        ("dead_letters_total",): 14,
        ("published_results_total",): 15,
        ("published_timestamp_seconds",): 16.5,
        ("publish_errors_total",): 17,
        **{(name,): 1 for name in ("certified", "replaying", "publishing", "publish_failing")},
        **{(name,): 0 for name in ("broker_up", "ready", "cost", "optimal")},
    }


def test_every_series_starts_at_zero():
    assert {key for key, value in samples(exposition(ServiceStatus())).items() if value} == {("epsilon",)}


def test_every_metric_is_documented():
    manual = (ROOT / "docs" / "metrics.md").read_text()
    names = {key[0] for key in samples(exposition(ServiceStatus(log_ends={"t/0": 1})))}
    assert [name for name in names if f"`{name}`" not in manual and f"`{name}{{" not in manual] == []


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_them_beside_a_runs():
    text = exposition(ServiceStatus(log_ends={"t/0": 1}), Metrics().registry)
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, capture_output=True)
    assert checked.returncode == 0, checked.stderr
