"""Shows the service's own figures to Prometheus, beside those that every run has."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from pipeline.monitoring.metrics import PREFIX
from pipeline.service.delays import BOUNDS, Histogram
from pipeline.service.status import ServiceStatus

# Each metric's name after the prefix, the attribute of ServiceStatus that it shows, and its help.
COUNTERS = (
    ("records_total", "records", "Edges and removals read by this process, each once."),
    ("records_ahead_total", "ahead", "Records that were dated ahead of the wall clock."),
    ("results_total", "results", "Results served by this process."),
    ("pairs_added_total", "pairs_added", "Pairs added between consecutive results."),
    ("pairs_removed_total", "pairs_removed", "Pairs removed between consecutive results."),
    ("replays_total", "replays", "Fresh solves finished, the first included."),
    ("broker_errors_total", "broker_errors", "Failed attempts to read from the broker."),
    ("dead_letters_total", "dead_letters", "Skipped records written to the dead letters by this process."),
    ("published_results_total", "published", "Results that this process wrote to the topic, or found there."),
    ("publish_errors_total", "publish_errors", "Failed attempts to publish a result."),
)
GAUGES = (
    ("replaying", "replaying", "1 while a fresh solve runs."),
    ("broker_up", "broker_up", "1 if the broker has answered lately."),
    ("broker_contact_timestamp_seconds", "contact_timestamp", "When the broker last answered; 0 if never."),
    ("publishing", "publishing", "1 if there is a results topic."),
    ("published_timestamp_seconds", "published_timestamp", "When a result was last published; 0 if never."),
)
# The same for keys of the served result's summary. Each is 0 before the first result, or where it is null.
RESULT_GAUGES = (
    ("certified", "certified", "1 if the served result is proven to be within epsilon of the best."),
    ("optimal", "optimal", "1 if the served result is proven to be the best."),
    ("cost", "cost", "Under --minimize: the served result's cost, with that of what is unmatched."),
    ("pairs", "pairs", "Pairs in the served result."),
    ("held_pairs", "held", "Pairs of the served result that --hold keeps."),
    ("locked_pairs", "locked", "Pairs of the served result that a lock keeps."),
    ("refused_locks", "refused_locks", "Locks in force that the served result cannot honour."),
    ("result_timestamp_seconds", "timestamp", "When the served result was made; 0 if there is none."),
)
BY_PARTITION = (
    ("lag_offsets", "lag", "Offsets at a partition's end that the served result does not cover."),
    ("held_back_offsets", "held_back", "Offsets that cannot be read until an open transaction ends."),
)


class ServiceMetrics(Collector):
    """Reads the service's figures when scraped, so the service itself pays nothing."""

    def __init__(self, status: ServiceStatus, epsilon: float, every: float = 0.0) -> None:
        self._status = status
        self._epsilon = epsilon
        self._every = every

    def collect(self) -> Iterator[Metric]:
        status = self._status
        for name, attribute, text in COUNTERS:
            yield CounterMetricFamily(f"{PREFIX}_{name}", text, getattr(status, attribute))
        for name, attribute, text in GAUGES:
            yield _gauge(name, text, getattr(status, attribute))
        served = status.served
        for name, key, text in RESULT_GAUGES:
            yield _gauge(name, text, (served and served.summary.get(key)) or 0)
        yield _gauge("epsilon", "The largest proven gap that counts as certified.", self._epsilon)
        yield _gauge("ready", "1 if /readyz answers 200.", status.unready is None)
        failing = status.publish_problem is not None
        yield _gauge("publish_failing", "1 if the last attempt to publish failed.", failing)
        refused = status.reload_problem is not None
        yield _gauge("capacities_refused", "1 if the file of capacities was refused when last read.", refused)
        yield _gauge("every_seconds", "The least time between two results.", self._every)
        yield _gauge("waiting_records", "Records read since the served result.", status.delays.waiting)
        yield _delays(status.delays.histogram)
        parts = list(status.log_ends)
        for name, attribute, text in BY_PARTITION:
            family = GaugeMetricFamily(f"{PREFIX}_{name}", text, labels=["partition"])
            offsets = getattr(status, attribute)
            for part in parts:
                family.add_metric([part], offsets.get(part, 0))
            yield family


def _delays(histogram: Histogram) -> HistogramMetricFamily:
    bounds = [*(str(float(bound)) for bound in BOUNDS), "+Inf"]
    return HistogramMetricFamily(
        f"{PREFIX}_result_delay_seconds",
        "From a record's time to the first served result that covers it.",
        buckets=list(zip(bounds, accumulate(histogram.counts), strict=True)),
        sum_value=histogram.seconds,
    )


def _gauge(name: str, text: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"{PREFIX}_{name}", text, value)
