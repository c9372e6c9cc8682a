"""What a served result should be about, found by applying a topic's records one by one."""

from collections import Counter, defaultdict
from typing import NamedTuple

from tests.support.graphs import b_optimum, optimum
from tests.support.published import rows_of

AHEAD_MS = 50 * 60_000


class Sent(NamedTuple):
    """In the order in which records take effect."""

    time: int
    partition: int
    topic: str
    offset: int
    record: dict
    ahead: bool = False

    @property
    def part(self):
        return f"{self.topic}/{self.partition}"


def _in_order(sent, summary):
    """The records of a result's range, where one that was ahead has the time that the result gives it."""
    ends, newest, known = {span["part"]: span["end"] for span in summary["range"]}, defaultdict(int), []
    for each in (each for each in sent if each.offset < ends.get(each.part, 0)):
        for stretch in summary["read"].get("redated", ()) if each.ahead else ():
            if stretch["part"] == each.part and stretch["first"] <= each.offset <= stretch["last"]:
                each = each._replace(time=max(stretch["floor"], newest[each.part]))
        assert each.time <= summary["timestamp"] * 1000 + AHEAD_MS / 2
        newest[each.part] = max(newest[each.part], each.time)
        known.append(each)
    return sorted(known, key=lambda each: each[:4])


class Model:
    """The live pairs, the granted locks and the capacities of one result's range."""

    def __init__(self, sent, summary, request):
        self._problem, window = request.problem, request.read.window_ms
        known, cutoff = _in_order(sent, summary), 0
        if window and request.clock == "wall":
            assert summary["timestamp"] - 60 < summary["as_of"] <= summary["timestamp"]
            cutoff = round(summary["as_of"] * 1000) - window
        elif window:
            cutoff = max((each.time for each in known if not each.ahead), default=0) - window
        weights, locks, self._capacities = defaultdict(list), [], {}
        for each in known:
            op, u, v = map(each.record.get, ("op", "u", "v"))
            pair, vertex = self.pair(u, v), (0, u) if v is None else (int(self._problem.bipartite), v)
            if op is None:
                weights[pair] += [each.record["weight"]] * (each.time >= cutoff)
            elif op == "capacity":
                self._capacities[vertex] = each.record["capacity"] if each.time >= cutoff else None
            elif op == "lock":
                locks += [pair] * (each.time >= cutoff)
            else:
                ended = {
                    old
                    for old in (*weights, *locks)
                    if (vertex in self.ends(old) if None in pair else old == pair)
                }
                locks = [old for old in locks if old not in ended]
                for old in ended if op == "remove" else ():
                    weights.pop(old, None)
        fold = {"max": max, "latest": lambda values: values[-1], "sum": sum}[request.read.repeats]
        folded = {pair: fold(values) for pair, values in weights.items() if values}
        self.live = {
            pair: weight for pair, weight in folded.items() if weight > 0 and len(self.ends(pair)) == 2
        }
        self.locked = set()
        for pair in dict.fromkeys(locks):
            if len(self.ends(pair)) == 2 and self.has_room(pair, self.locked):
                self.locked.add(pair)
        self.refused = len(set(locks)) - len(self.locked)

    def pair(self, u, v):
        return (u, v) if self._problem.bipartite or None in (u, v) else tuple(sorted((u, v), key=str))

    def ends(self, pair):
        return {(0, pair[0]), (int(self._problem.bipartite), pair[1])}

    def room(self, pairs):
        """Gives what some pairs leave of the capacity of a side's id."""
        loads = Counter(end for pair in pairs for end in self.ends(pair))

        def of(side, name):
            own = self._capacities.get((side, name))
            usual = (self._problem.capacity_left, self._problem.capacity_right)[side]
            return (usual if own is None else own) - loads[side, name]

        return of

    def has_room(self, pair, beside):
        return all(self.room(beside)(*end) > 0 for end in self.ends(pair))

    def best_beside(self, fixed):
        """The greatest weight of the other pairs."""
        free = {
            pair: weight
            for pair, weight in self.live.items()
            if pair not in fixed and self.has_room(pair, fixed)
        }
        names = list({name for pair in free for name in pair})
        graph = *([names.index(pair[end]) for pair in free] for end in (0, 1)), list(free.values())
        if not free:
            return 0
        if not self._problem.bipartite:
            return optimum(graph, False)
        room = self.room(fixed)
        return b_optimum(graph, lambda side, number: room(side, names[number]), lambda _: 1)


def check(served, before, sent, request):
    """Check a result against an exact solver. `before` are the last result's pairs; returns this one's."""
    summary, names = served.summary, served.pairs.names
    model, rows = Model(sent, summary, request), rows_of(served.pairs)
    pairs = {model.pair(u, v): weight for u, v, weight, _ in rows}
    assert {count for *_, count in rows} <= {1}
    assert pairs == {pair: model.live.get(pair, 0) for pair in model.locked | (pairs.keys() & model.live)}
    assert all(model.room(pairs)(*end) >= 0 for pair in pairs for end in model.ends(pair))

    ends = zip(*served.evidence.held.edges[:2], strict=True)
    held = {model.pair(*map(names.id_of, sorted(pair, key=names.side.__getitem__))) for pair in ends}
    assert held <= (pairs.keys() & before) - model.locked and (request.hold or not held)
    counts = [summary[key] for key in ("locked", "held", "refused_locks")]
    assert counts == [len(model.locked), len(held), model.refused]
    fixed = model.locked | held
    if request.hold == float("inf"):
        assert not [pair for pair in (before & model.live.keys()) - fixed if model.has_room(pair, fixed)]

    best, fixed_weight = model.best_beside(fixed), sum(pairs[pair] for pair in fixed)
    assert sum(pairs.values()) == summary["weight"] <= fixed_weight + best + 1e-6
    assert fixed_weight + best - 1e-6 <= summary["upper_bound"]
    assert summary["weight"] - fixed_weight >= summary["ratio"] * best - 1e-6
    return set(pairs)
