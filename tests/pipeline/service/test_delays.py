"""The histogram of delays, against one made record by record."""

import tracemalloc

import numpy as np
import pytest

from pipeline.service.delays import BOUNDS, MAX_TIMES, Delays, Histogram

NOW = 1_800_000_000


def within(seconds):
    return np.array([np.count_nonzero(seconds <= bound) for bound in (*BOUNDS, np.inf)])


def test_few_times_are_counted_exactly():
    delays, ages = Delays(), np.random.default_rng(0).integers(4000, size=(3, 500)).repeat(3, axis=1)
    for batch in ages:
        delays.read(NOW * 1000 - batch, NOW)
        delays.covered(NOW + 0.25, True)
    seconds = (ages + 250) / 1000
    assert np.cumsum(delays.histogram.counts).tolist() == within(seconds).tolist()
    assert delays.histogram.mean == pytest.approx(seconds.mean())


def test_many_times_take_no_more_memory_and_are_overstated_by_under_a_hundredth():
    delays, random = Delays(), np.random.default_rng(1)
    ages = np.exp(random.uniform(0, 17, (40, MAX_TIMES + 1))).astype(np.int64)
    times = (NOW + np.arange(40)[:, None]) * 1000 - ages
    tracemalloc.start()
    for second, batch in enumerate(times):
        delays.read(batch, NOW + second)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < times.nbytes / 20
    assert delays.waiting == times.size
    delays.covered(NOW + 39, True)
    seconds, found = ((NOW + 39) * 1000 - times) / 1000, np.cumsum(delays.histogram.counts)
    assert np.all((within(seconds * 1.01) <= found) & (found <= within(seconds)))
    assert seconds.sum() <= delays.histogram.seconds <= seconds.sum() * 1.01


def test_a_record_without_a_time_or_dated_ahead_waits_from_when_it_is_read():
    delays = Delays()
    delays.read(np.array([0, 2**62, (NOW + 3000) * 1000]), NOW)
    delays.read(np.empty(0, np.int64), NOW)
    delays.covered(NOW + 2, True)
    assert (sum(delays.histogram.counts), delays.histogram.seconds) == (3, 6)


def test_a_clock_that_is_set_back_gives_no_negative_delay():
    delays = Delays()
    for second in range(4):
        delays.read((NOW - 100 * second) * 1000 - np.arange(MAX_TIMES), NOW - 100 * second)
    delays.covered(NOW - 1000, True)
    assert (delays.histogram.counts[0], delays.histogram.seconds) == (4 * MAX_TIMES, 0)


def test_the_backlog_of_a_start_is_left_out():
    delays = Delays()
    delays.read(np.array([5, 6]), NOW)
    delays.covered(NOW, False)
    delays.covered(NOW + 1, True)
    assert (delays.histogram, delays.waiting) == (Histogram(), 0)


def test_quantiles_of_what_came_since():
    delays = Delays()
    delays.read(np.array([1]), NOW)
    delays.covered(NOW, True)
    first = delays.histogram
    delays.read(NOW * 1000 - np.array([10, 10, 4000, 4000]), NOW)
    delays.covered(NOW, True)
    assert first.quantile(0.5) == 3600
    assert [delays.histogram.since(first).quantile(share) for share in (0.5, 0.75)] == [0.025, 4]
    assert (Histogram().mean, Histogram().quantile(0.95)) == (None, None)
