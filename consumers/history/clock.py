"""Where a history's window ends, and the time that each record counts as of. Times are Unix milliseconds.

A service redates the records that are ahead of its wall clock. It lists each decision as a `Redated`
stretch and then applies the list, as `solve` and `verify` later do, so all three find the same times.
"""

from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from consumers.batch import Stamps
from consumers.decode.options import ReadOptions
from consumers.decode.redated import Redated
from consumers.history.rows import NEVER

Times = NDArray[np.int64]

SKEW = 1000  # a record may be this far ahead of the wall clock without counting as ahead
_EXACT_STRETCHES = 8  # of one part. With more, what is tolerated doubles every few, which bounds the list
_STRETCHES_TO_DOUBLE = 4
_BUCKETS = 1024  # in one window
_LONG_AGO = -(2**52)


@dataclass
class _Part:
    newest: int = NEVER  # of the times that its records count as of
    stretches: list[Redated] = field(default_factory=list)
    tops: list[int] = field(default_factory=list)  # in a service: `newest` at the end of each stretch

    def forget(self, cutoff: int) -> None:
        """One stretch can stand for all that the window has passed, since it need only leave them dead."""
        if (count := sum(top < cutoff for top in self.tops)) > 1:
            top = self.tops[count - 1]
            self.stretches[:count] = [replace(self.stretches[count - 1], first=0, limit=top, floor=top)]
            self.tops[:count] = [top]

    def redated(self, stamps: Stamps) -> Times:
        """The times that its next records count as of."""
        time, sequence = stamps
        first, last = (int(sequence.min()), int(sequence.max())) if self.stretches else (0, 0)
        if stretches := [each for each in self.stretches if each.first <= last and first <= each.last]:
            time, moved = time.copy(), np.zeros(len(time), np.bool_)
            for each in stretches:
                own = (each.first <= sequence) & (sequence <= each.last) & (stamps.time > each.limit)
                time[own], moved[own] = each.floor, True
            order = np.argsort(sequence, kind="stable")
            before = np.maximum.accumulate(np.concatenate(([self.newest], time[order])))
            time[moved] = np.maximum(time[moved], before[sequence[order].searchsorted(sequence[moved])])
        self.newest = max(self.newest, int(time.max()))
        return time


class Clock:
    """It is a service's from the first `tick`. The window's end never moves back."""

    def __init__(self, options: ReadOptions, follows_wall: bool) -> None:
        self._window, self._follows_wall = options.window_ms, follows_wall
        self._given = options.as_of is not None or bool(options.redated)  # so records do not move the end
        self.end = NEVER if options.as_of is None else round(options.as_of * 1000)
        self.ahead = 0  # records
        self._parts: dict[str, _Part] = {}
        for stretch in options.redated:
            self._parts.setdefault(stretch.part, _Part()).stretches.append(stretch)
        self._wall, self._dated = NEVER, NEVER  # the latter is the newest time that was not ahead
        self._latest = (NEVER, 0)  # the time that the last record in order counts as of, and its part's rank
        # Two ticks with no batch between them show that a read has ended. What comes next was written
        # after what came before, whereas one read takes its parts in any order.
        self._reading, self._earlier, self._earlier_wall = True, self._latest, NEVER
        self._marks = np.empty(0, np.int64)  # sorted: the oldest and newest record in each bucket of time

    @property
    def newest(self) -> int:
        """No record counts as of a later time."""
        return self._latest[0]

    @property
    def cutoff(self) -> int:
        """Records from before this time are dead. It is NEVER only without a window."""
        return NEVER if self._window is None else max(NEVER + 1, self.end - self._window)

    @property
    def as_of(self) -> float | None:
        """The end in Unix seconds, if there is one. A source without times has 0 for every record."""
        timeless = self.end == 0 and self._window is None and not self._given
        return None if self.end == NEVER or timeless else self.end / 1000

    def tick(self, now: float) -> bool:
        """Returns whether the window has passed a time at which there may be a record."""
        self._wall, before = int(now * 1000), self.cutoff
        if not self._reading:
            self._earlier, self._earlier_wall = self._latest, self._wall
        self._reading = False
        self._advance()
        if self.cutoff == before:
            return False
        start, stop = self._marks.searchsorted([before, self.cutoff])
        around = self._marks[max(start - 1, 0) : start + 1] // self._bucket
        return bool(start < stop or (len(around) == 2 and around[0] == around[1]))

    def times(self, name: str, rank: int, stamps: Stamps) -> Times:
        """Take in a part's next records, of which there is at least one. Returns what they count as of."""
        part, dated = self._parts.setdefault(name, _Part()), stamps.time
        serving, stretch = self._wall > NEVER, None
        if serving and dated.max() > self._wall + SKEW:
            dated = dated[dated <= self._wall + SKEW]
            self.ahead += len(stamps.time) - len(dated)
            stretch = self._decide(name, rank, stamps)
        times = part.redated(stamps)
        if stretch:
            part.tops[len(part.stretches) - 1 :] = [part.newest]
        self._dated = max(self._dated, int(dated.max(initial=NEVER)))
        self._latest, self._reading = max(self._latest, (part.newest, rank)), True
        self._advance()
        if serving and self._window:
            self._mark(times)
        return times

    def reading(self, options: ReadOptions) -> ReadOptions:
        """The options with what the wall clock has decided. They are unchanged if it has decided nothing."""
        for part in self._parts.values():
            part.forget(self.cutoff)
        redated = tuple(stretch for part in self._parts.values() for stretch in part.stretches)
        if redated or (self._window and self.end != self._dated):
            return replace(options, as_of=self.as_of, redated=redated)
        return options

    def export(self) -> dict[str, Any]:
        """A service's clock, as plain values."""
        parts = {
            name: [part.newest, [astuple(each)[1:] for each in part.stretches], list(part.tops)]
            for name, part in self._parts.items()
        }
        times = {"end": self.end, "wall": self._wall, "dated": self._dated, "latest": self._latest}
        return times | {"ahead": self.ahead, "parts": parts, "marks": self._marks.tolist()}

    def restore(self, values: dict[str, Any]) -> None:
        """Go on from what `export` gave."""
        self.end, self._wall, self._dated, self.ahead = (
            int(values[key]) for key in ("end", "wall", "dated", "ahead")
        )
        time, rank = values["latest"]
        self._latest = self._earlier = int(time), int(rank)
        self._earlier_wall, self._marks = self._wall, np.array(values["marks"], np.int64)
        self._parts = {
            name: _Part(int(newest), [Redated(name, *each) for each in stretches], list(map(int, tops)))
            for name, (newest, stretches, tops) in values["parts"].items()
        }

    def _advance(self) -> None:
        if self._wall > NEVER:
            self.end = max(self.end, self._wall if self._follows_wall else min(self._dated, self._wall))
        elif not self._given:
            self.end = self._dated

    def _decide(self, name: str, rank: int, stamps: Stamps) -> Redated | None:
        """Extend the part's last stretch over these records, or add one. None if all keep their dates."""
        part = self._parts[name]
        part.forget(self.cutoff)
        excess = max(0, len(part.stretches) - _EXACT_STRETCHES)
        tolerated = int(SKEW * 2 ** (excess / _STRETCHES_TO_DOUBLE))
        if int(stamps.time.max()) <= self._wall + tolerated:
            return None
        moved = stamps.time > self._wall + tolerated
        first, last = int(stamps.sequence[moved].min()), int(stamps.sequence[moved].max())
        kept, following = stamps.time[~moved], stamps.sequence[~moved] > first
        previous = int(kept[~following].max(initial=part.newest))
        floor = self._floor(rank, previous)
        floor = int(kept[following].min(initial=floor))
        stretch = Redated(name, first, last, int(stamps.time[moved].min()) - 1, floor)
        if part.stretches:
            old = part.stretches[-1]
            limit = min(old.limit, stretch.limit)
            if (
                kept.max(initial=part.newest) <= limit
                and floor - max(old.floor, previous) <= tolerated - SKEW
            ):
                stretch = replace(part.stretches.pop(), last=last, limit=limit)
        part.stretches.append(stretch)
        return stretch

    def _floor(self, rank: int, previous: int) -> int:
        """The earliest time that puts a record after those known to precede it, so any later one follows."""
        time, its_rank = self._earlier
        floor = max(previous, min(time + (its_rank > rank), self._wall))
        if self._window is None:
            return max(floor, _LONG_AGO)
        if self._follows_wall and self._earlier_wall > NEVER:
            return max(floor, self._earlier_wall - min(SKEW, self._window // 2))
        if floor > NEVER:
            return floor
        return (self.end if self.end > NEVER else self._wall) - self._window // 2

    @property
    def _bucket(self) -> int:
        return max(1, (self._window or 0) // _BUCKETS)

    def _mark(self, times: Times) -> None:
        marks = np.concatenate((self._marks, times))
        marks = np.sort(marks[marks >= max(NEVER, self.cutoff - self._bucket)], kind="stable")
        buckets, outer = marks // self._bucket, np.ones(len(marks), np.bool_)
        outer[1:-1] = buckets[:-2] != buckets[2:]
        self._marks = marks[outer]
