"""The rules of a service, whose file of capacities is read again on SIGHUP."""

import asyncio
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from consumers.errors import InputError
from pipeline.monitoring.status import Observer
from pipeline.problem import Problem
from pipeline.reading.capacities import VertexCapacities, read_capacities
from pipeline.reading.pair_lists import PairLists
from pipeline.reading.rules import Rules


def capacities_of(problem: Problem, observer: Observer) -> VertexCapacities:
    """Those that the problem's file lists now."""
    capacities = read_capacities(problem)
    for line in capacities.warnings:
        observer.warn(line)
    if capacities.lists_minimums:
        raise InputError(
            "serve does not take the minimum column of --capacities, since any record can put a "
            "minimum out of reach: leave that column out, or use solve"
        )
    return capacities


class Settings:
    """`rules` are the last good ones."""

    def __init__(self, problem: Problem, capacities: VertexCapacities, lists: PairLists) -> None:
        self._problem, self._lists = problem, lists
        self.rules = Rules(problem, capacities, lists)
        self.reload_wanted = False

    def read_again(self, observer: Observer) -> Rules:
        """The rules with the file as it is now. Raises InputError if that is faulty."""
        return Rules(self._problem, capacities_of(self._problem, observer), self._lists)

    @contextmanager
    def reloaded_on_signal(self) -> Iterator[None]:
        """Only the main thread can take a signal, so on any other this does nothing."""
        loop, earlier = asyncio.get_running_loop(), signal.getsignal(signal.SIGHUP)
        with ExitStack() as stack:
            with suppress(ValueError):
                signal.signal(signal.SIGHUP, lambda *_: loop.call_soon_threadsafe(self._want_reload))
                stack.callback(signal.signal, signal.SIGHUP, earlier)
            yield

    def _want_reload(self) -> None:
        self.reload_wanted = True
