"""A made-up ride market, which `matchstream demo --serve` shows and benchmarks/dispatch.py measures.

Drivers and riders arrive at random in a square town, and each is offered to those of the other kind nearby.
A published pair that stands until its driver has confirmed it is locked, and leaves at the pickup. Anyone
who is without a pair once their patience is spent leaves too. The seed alone decides who arrives when, so
every way of dispatching meets the same people. Times are in the market's seconds, and lengths in kilometres.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from pipeline.service.served import Pairs

Pair = tuple[str, str]  # a driver and a rider
Record = dict[str, str | float]

TOWN = 10.0
REACH = 2.5
DRIVERS_PER_SECOND, RIDERS_PER_SECOND = 1.0, 1.1
DRIVER_PATIENCE, RIDER_PATIENCE = 300, 180
CONFIRMATION, PICKUP = 30, 30
_FARES = 8.0, 30.0
_COST_PER_KILOMETRE = 3.0  # of the drive to the rider; every offer is still worth something


@dataclass(frozen=True)
class _Person:
    place: complex
    arrived: int
    fare: float  # that a rider pays


@dataclass
class Outcome:
    """What the dispatching has come to so far."""

    weight: float = 0.0  # of the locked pairs
    waits: list[int] = field(default_factory=list)  # from each locked rider's arrival to that pair's result
    withdrawals: int = 0  # published pairs that were withdrawn while both ends were live
    riders: int = 0


def pairs_by_id(pairs: Pairs) -> list[Pair]:
    """Those of a served result."""
    ends = zip(pairs.u.tolist(), pairs.v.tolist(), strict=True)
    return [(str(pairs.names.id_of(u)), str(pairs.names.id_of(v))) for u, v in ends]


class Market:
    """Call `step` for each second, and `publish` with each result."""

    def __init__(self, seed: int = 7) -> None:
        self._random = np.random.default_rng(seed)
        self.now, self.outcome = 0, Outcome()
        self._arrivals = 0
        self._drivers: dict[str, _Person] = {}  # those who are neither locked nor gone
        self._riders: dict[str, _Person] = {}
        self.published: dict[Pair, int] = {}  # of those, each with when it was first published
        self._locked: dict[Pair, int] = {}  # each with its pickup

    @property
    def empty(self) -> bool:
        """Whether nobody is still to be matched."""
        return not (self._drivers or self._riders)

    def publish(self, pairs: Iterable[Pair]) -> None:
        """Take a result, which may be older than the last records."""
        live = (pair for pair in sorted(pairs) if pair[0] in self._drivers and pair[1] in self._riders)
        published = {pair: self.published.get(pair, self.now) for pair in live}
        self.outcome.withdrawals += len(self.published.keys() - published.keys())
        self.published = published

    def step(self, arrivals: bool = True) -> list[Record]:
        """The records of the next second."""
        self.now += 1
        return [*self._locks(), *self._departures(), *(self._offers() if arrivals else ())]

    def _locks(self) -> Iterable[Record]:
        for pair, since in list(self.published.items()):
            if self.now >= since + CONFIRMATION:
                driver, rider = self._drivers.pop(pair[0]), self._riders.pop(pair[1])
                self.outcome.weight += _worth(driver, rider)
                self.outcome.waits.append(since - rider.arrived)
                del self.published[pair]
                self._locked[pair] = self.now + PICKUP
                yield {"op": "lock", "u": pair[0], "v": pair[1]}

    def _departures(self) -> Iterable[Record]:
        for pair in [pair for pair, pickup in self._locked.items() if self.now >= pickup]:
            del self._locked[pair]
            yield {"op": "remove", "u": pair[0]}
            yield {"op": "remove", "v": pair[1]}
        paired = {name for pair in self.published for name in pair}
        for side, people, patience in (
            ("u", self._drivers, DRIVER_PATIENCE),
            ("v", self._riders, RIDER_PATIENCE),
        ):
            for name, person in list(people.items()):
                if self.now >= person.arrived + patience and name not in paired:
                    del people[name]
                    yield {"op": "remove", side: name}

    def _offers(self) -> Iterable[Record]:
        random = self._random
        for _ in range(random.poisson(DRIVERS_PER_SECOND + RIDERS_PER_SECOND)):
            self._arrivals += 1
            person = _Person(complex(*random.uniform(0, TOWN, 2)), self.now, random.uniform(*_FARES))
            if random.uniform(0, DRIVERS_PER_SECOND + RIDERS_PER_SECOND) < DRIVERS_PER_SECOND:
                drivers, riders = {f"driver-{self._arrivals}": person}, self._riders
                self._drivers |= drivers
            else:
                drivers, riders = self._drivers, {f"rider-{self._arrivals}": person}
                self._riders |= riders
                self.outcome.riders += 1
            for u, driver in drivers.items():
                for v, rider in riders.items():
                    if abs(driver.place - rider.place) <= REACH:
                        yield {"u": u, "v": v, "weight": _worth(driver, rider)}


def _worth(driver: _Person, rider: _Person) -> float:
    return math.floor(100 * (rider.fare - _COST_PER_KILOMETRE * abs(driver.place - rider.place))) / 100
