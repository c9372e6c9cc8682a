"""The service's next action, for given facts at a given time. No test here has a clock."""

from dataclasses import replace

import pytest

from consumers.log import Span
from pipeline.service.policy import (
    BACKLOG_RECORDS,
    SNAPSHOT_SECONDS,
    TICK_SECONDS,
    Action,
    Attempt,
    Facts,
    next_action,
    next_read,
    wake_time,
)

EARLIER, NOW = [Span("offers/0", 0, 5)], [Span("offers/0", 0, 9)]
IDLE = Facts(NOW, 9, read_began=100, caught_up=True, settled=NOW, certified=True, snapshot_began=90)


def action(now=100, **facts):
    return next_action(replace(IDLE, **facts), now)


def test_an_idle_log_is_read_once_a_tick():
    assert (action(), next_read(IDLE)) == (Action.WAIT, 100 + TICK_SECONDS)
    assert action(100 + TICK_SECONDS) == Action.READ


def test_a_backlog_is_read_without_a_pause():
    assert action(caught_up=False) == Action.READ


def test_what_was_read_is_settled_and_served_before_anything_else():
    due = {"caught_up": False, "certified": False, "unsaved": True, "unpublished": True}
    assert action(1000, settled=EARLIER, **due) == Action.SETTLE
    assert action(1000, **due) == Action.PUBLISH


def test_a_lost_proof_starts_one_fresh_solve():
    assert action(certified=False) == Action.SOLVE_AFRESH
    assert action(certified=False, attempt=Attempt(EARLIER, 5, 50)) == Action.WAIT


def test_the_service_goes_on_during_a_fresh_solve_until_it_ends_or_falls_far_behind():
    attempt = Attempt(EARLIER, 5, 50)
    assert action(attempt=attempt, settled=EARLIER) == Action.SETTLE
    assert action(attempt=replace(attempt, finished=True), settled=EARLIER) == Action.ADOPT
    assert action(attempt=attempt, records=5 + BACKLOG_RECORDS) == Action.WAIT
    assert action(attempt=attempt, records=6 + BACKLOG_RECORDS) == Action.ADOPT


def test_an_adopted_solver_is_settled_though_nothing_was_read():
    assert action(attempt=Attempt(NOW, 9, 50, finished=True, adopted=60), settled=None) == Action.SETTLE


def test_the_same_range_is_not_solved_afresh_twice():
    attempt = Attempt(NOW, 9, 50, finished=True, adopted=60, proved=False)
    assert action(10**6, certified=False, attempt=attempt) == Action.READ


@pytest.mark.parametrize(
    ("proved", "now", "expected"),
    [(True, 100, Action.SOLVE_AFRESH), (False, 159, Action.READ), (False, 160, Action.SOLVE_AFRESH)],
)
def test_a_fresh_solve_that_failed_is_followed_by_ten_times_its_length(proved, now, expected):
    attempt = Attempt(EARLIER, 5, 50, finished=True, adopted=60, proved=proved)
    assert action(now, certified=False, attempt=attempt) == expected


@pytest.mark.parametrize(("took", "pause"), [(0.1, SNAPSHOT_SECONDS), (10, 200)])
def test_snapshots_are_spaced_by_what_they_cost(took, pause):
    assert action(89 + pause, unsaved=True, snapshot_seconds=took) == Action.READ
    assert action(90 + pause, unsaved=True, snapshot_seconds=took) == Action.SNAPSHOT
    assert action(90 + pause, snapshot_seconds=took) == Action.READ


def test_between_batches_it_reads_but_does_not_settle():
    batched = {"settled": EARLIER, "every": 10, "published": 95}
    assert action(104.9, **batched) == Action.READ
    assert action(105, **batched) == Action.SETTLE
    assert wake_time(replace(IDLE, **batched)) == 100 + TICK_SECONDS
    assert wake_time(replace(IDLE, **batched, read_began=104.95)) == 105


def test_expiry_or_a_reload_calls_for_a_result_and_allows_another_fresh_solve():
    attempt = Attempt(NOW, 9, 50, finished=True, adopted=60)
    assert action(reload_wanted=True, settled=EARLIER) == Action.RELOAD
    assert action(revision=1) == Action.SETTLE
    assert action(revision=1, settled_revision=1, certified=False, attempt=attempt) == Action.SOLVE_AFRESH


def test_an_archive_gets_only_the_live_edges_of_a_served_result():
    behind = {"archive_wanted": True, "settled": EARLIER, "every": 10, "published": 95}
    assert action(archive_wanted=True) == Action.FREEZE
    assert action(archive_wanted=True, unpublished=True) == Action.PUBLISH
    assert action(**behind) == Action.WAIT
    assert action(**behind, frozen=True) == Action.FREEZE


def test_an_adopted_solver_that_waits_for_its_batch_is_neither_saved_nor_replaced():
    attempt = Attempt(EARLIER, 5, 50, finished=True, adopted=60)
    waiting = {"settled": None, "every": 1000, "published": 95, "attempt": attempt}
    assert action(500, **waiting, certified=False, unsaved=True) == Action.READ
