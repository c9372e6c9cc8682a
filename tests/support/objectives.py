"""Seeded problems with every objective and requirement, as a user states them, and what they mean."""

import random
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tests.support.optima import Program

VALUES = {
    "equal": lambda rng, count: np.full(count, rng.choice([-3.0, 0.0, 7.0])),
    "integers": lambda rng, count: rng.integers(-2, 6, count).astype(float),
    "money": lambda rng, count: rng.integers(0, 10_000, count) / 100,
    "real": lambda rng, count: 100 * rng.random(count),
    "either sign": lambda rng, count: rng.normal(size=count),
    "mostly zero": lambda rng, count: rng.random(count) * (rng.random(count) < 0.5),
    "big M": lambda rng, count: np.where(rng.random(count) < 0.4, 1e9, rng.integers(1, 20, count)),
    "wide": lambda rng, count: 10 ** rng.uniform(-9, 15, count),
}
WITH_UNIT = ("equal", "integers", "money", "big M")


class Case(NamedTuple):
    kind: str  # of its values
    table: pa.Table
    options: dict
    program: Program

    @property
    def sign(self):
        return -1 if self.options.get("minimize") else 1


def random_case(seed, bipartite, dense=False):
    """Vertices are numbers, the left side first. A dense case has more records than 5 for each unit."""
    pick, rng = random.Random(seed), np.random.default_rng(seed)
    size = pick.choice([16, 25] if dense else [2, 3, 6, 11, 20])
    left = pick.randint(size // 3 or 1, size - (size // 3 or 1)) if bipartite else size
    count = size * pick.choice([16, 30] if dense else [1, 2, 4])
    u = rng.integers(left, size=count)
    v = rng.random(count) ** pick.choice([1, 1, 6])  # a few popular vertices leave no full matching
    v = (left + v * (size - left) if bipartite else v * size).astype(np.int64)
    kind = pick.choice(list(VALUES))
    columns = {"u": u, "v": v, "weight": VALUES[kind](rng, count)}
    options = {"bipartite": bipartite, **_objective(pick, columns["weight"])}
    if bipartite and pick.random() < 0.5:
        options |= {"capacity_left": pick.randint(1, 3), "capacity_right": pick.randint(1, 3)}
        options["edge_capacity"] = pick.choice([1, 2, "unlimited", "uses"])
        if options["edge_capacity"] == "uses":
            columns["uses"] = rng.integers(0, 3, count)
    sides = ["minimum", "minimum_left", "minimum_right"] if bipartite else ["minimum"]
    if pick.random() < 0.25:
        options[pick.choice(sides)] = pick.choice([1, 1, options.get("capacity_right", 1)])
    if pick.random() < 0.4:
        options["capacities"] = _listed(pick, size, left, options)
    if pick.random() < 0.3:
        options["forbid"] = [(int(u[row]), int(v[row])) for row in rng.integers(count, size=size // 2)]
    if pick.random() < 0.3 and (allowed := list(_allowed(columns, options))):
        options["require"] = pick.sample(allowed, min(len(allowed), pick.randint(1, 3)))
    return Case(kind, pa.table(columns), options, _program(columns, options, size, left))


def _objective(pick, values):
    some, options = (
        float(pick.choice(values)),
        pick.choice([{"minimize": True}] * 3 + [{"most_pairs": True}, {}]),
    )
    if "minimize" in options and pick.random() < 0.35:
        options = options | {"unmatched_cost": pick.choice([0, 0.25, abs(some), 1e6])}
    if pick.random() < 0.25:
        options = options | {"max_cost" if "minimize" in options else "min_weight": some}
    return options


def _listed(pick, size, left, options):
    """Rows for some of the vertices, and perhaps for one more that the log never mentions."""
    ids = sorted(pick.sample(range(size), pick.randint(1, size // 2))) + [size] * (pick.random() < 0.3)
    rows = {"id": ids, "minimum": [int(pick.random() < (0.6 if each < size else 0.1)) for each in ids]}
    if options["bipartite"]:
        rows["side"] = ["left" if each < left else "right" for each in ids]
        rows["capacity"] = [pick.choice([0, 1, 1, 2, 2, 3, 3, 4]) for _ in ids]
        rows["minimum"] = [
            pick.randint(0, most) * some for most, some in zip(rows["capacity"], rows["minimum"], strict=True)
        ]
    return rows


def _allowed(columns, options):
    """The gain and the capacity of each allowed pair's best record."""
    forbidden, pairs = {(min(pair), max(pair)) for pair in options.get("forbid", ())}, {}
    stated = options.get("edge_capacity", 1)
    uses = columns.get("uses", np.full(len(columns["u"]), stated if isinstance(stated, int) else 99))
    for u, v, value, most in zip(
        *(columns[name].tolist() for name in ("u", "v", "weight")), uses, strict=True
    ):
        pair, record = (min(u, v), max(u, v)), (-value if options.get("minimize") else value, most)
        within = options.get("min_weight", value) <= value <= options.get("max_cost", value)
        if u != v and most and within and pair not in forbidden:
            pairs[pair] = max(record, pairs.get(pair, record))
    return pairs


def _program(columns, options, size, left):
    known, is_left = np.isin(np.arange(size + 1), [columns["u"], columns["v"]]), np.arange(size + 1) < left
    limits = {}
    for what, usual in (("minimum", options.get("minimum", 0)), ("capacity", 1)):
        by_side = (options.get(f"{what}_{side}", usual) for side in ("left", "right"))
        limits[what] = np.where(is_left, *by_side) * known
        if rows := options.get("capacities"):
            limits[what][rows["id"]] = rows.get(what, 1)
    pairs = _allowed(columns, options)
    u, v = np.array(list(pairs), np.int64).reshape(-1, 2).T
    gain, most = np.array(list(pairs.values())).reshape(-1, 2).T
    required = np.array([pair in options.get("require", ()) for pair in pairs], np.int64)
    most_pairs = ("minimize" in options or "most_pairs" in options) and "unmatched_cost" not in options
    return Program(u, v, gain, required, most, *limits.values(), most_pairs, options.get("unmatched_cost", 0))
