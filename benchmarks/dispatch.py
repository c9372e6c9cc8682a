"""Ways of dispatching the demo's ride market, in simulated time: their weight, waits and withdrawals."""

import argparse
import asyncio
import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import print_table
from consumers.decode.columns import Columns
from consumers.decode.events import Reading
from consumers.decode.json_rows import JsonDecoder
from consumers.decode.options import ReadOptions
from consumers.history import History
from consumers.log import Span
from matchstream.cli._market import Market, Outcome, Pair, Record, pairs_by_id
from pipeline.passes.worker import Worker
from pipeline.problem import Problem, Target
from pipeline.reading.capacities import read_capacities
from pipeline.reading.rules import Rules
from pipeline.service.current import Current
from pipeline.service.fresh_solve import FreshSolve
from pipeline.service.holds import Holds
from pipeline.service.served import Served

PART = "rides/0"
EVERY = (5, 15, 60)


def seconds_of(market: Market, seconds: int) -> Iterator[list[Record]]:
    """The records of each second: with arrivals at first, and then until everyone is locked or gone."""
    while market.now < seconds or not market.empty:
        yield market.step(arrivals=market.now < seconds)


def greedy(seconds: int, seed: int) -> Outcome:
    """Each arrival takes its best free partner at once, and keeps it."""
    market = Market(seed)
    for records in seconds_of(market, seconds):
        pairs: list[Pair] = list(market.published)
        taken = {name for pair in pairs for name in pair}
        offers = [(str(x["u"]), str(x["v"]), float(x["weight"])) for x in records if "weight" in x]
        for u, v, _ in sorted(offers, key=lambda offer: (max(map(_arrival, offer[:2])), -offer[2])):
            if taken.isdisjoint((u, v)):
                pairs.append((u, v))
                taken |= {u, v}
        market.publish(pairs)
    return market.outcome


def _arrival(name: str) -> int:
    return int(name.partition("-")[2])


async def served(seconds: int, seed: int, every: int, hold: float) -> Outcome:
    """The service's own history, solver and holds, with a result at most every so many seconds."""
    market, problem, read = Market(seed), Problem(bipartite=True), ReadOptions()
    rules = Rules(problem, read_capacities(problem))
    decoder = JsonDecoder(Columns(("u",), ("v",), ("weight",)), read)
    result: Served | None = None
    position = 0
    with (
        TemporaryDirectory() as folder,
        closing(History(read, bipartite=True, folder=Path(folder), parts=[PART])) as history,
    ):
        holds = Holds(hold, Path(folder))
        async with Worker() as worker:
            task = worker.task(problem, Target())

            async def afresh() -> Current:
                view = history.view([Span(PART, 0, position)], PART)
                earlier = result.pairs if result else None
                current, _ = await FreshSolve(view, task, rules, earlier, holds.in_force(market.now)).job
                current.use(rules)
                current.settle(history, holds, market.now, earlier)
                return current

            history.track()
            current, unread = await afresh(), []
            for records in seconds_of(market, seconds):
                unread += records
                if not unread or market.now % every:
                    continue
                reading = Reading.under(read, stamped=True).numbered(range(position, position + len(unread)))
                position += len(unread)
                history.tick(market.now)
                history.append(PART, decoder.decode_objects(unread, position, str, reading=reading))
                unread = []
                current.apply(history.changes())
                current.settle(history, holds, market.now)
                if not current.solver.certified:
                    current = await afresh()
                result = current.served({})
                holds.note(result.pairs, market.now)
                market.publish(pairs_by_id(result.pairs))
    return market.outcome


def rows(seconds: int, seed: int) -> Iterator[list[object]]:
    baseline = greedy(seconds, seed)

    def row(name: str, outcome: Outcome) -> list[object]:
        weight = f"{outcome.weight:,.0f}", f"{outcome.weight / baseline.weight - 1:+.1%}"
        waits = f"{np.mean(outcome.waits):.1f}", f"{np.percentile(outcome.waits, 95):.0f}"
        return [name, *weight, f"{len(outcome.waits):,}", *waits, f"{outcome.withdrawals:,}"]

    yield row("Greedy dispatch", baseline)
    yield row("No hold", asyncio.run(served(seconds, seed, 1, 0)))
    yield row("`--hold forever`", asyncio.run(served(seconds, seed, 1, math.inf)))
    for every in EVERY:
        yield row(f"`--hold forever --every {every}s`", asyncio.run(served(seconds, seed, every, math.inf)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=1200, help="of the market's time, with arrivals")
    parser.add_argument("--seed", type=int, default=7)
    arguments = parser.parse_args()
    header = [
        "Dispatch",
        "Weight",
        "Against greedy",
        "Rides",
        "Mean wait, s",
        "95th percentile, s",
        "Withdrawals",
    ]
    print_table(header, rows(arguments.seconds, arguments.seed))


if __name__ == "__main__":
    main()
