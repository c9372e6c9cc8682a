"""The kernels that a small job may run in Python, so that the first run need not wait for the compiler.

A bound rests on these. One is listed only if tests/matchstream/test_interpreted.py calls it both ways, and
finds that it leaves the same bytes.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

from consumers.errors import InputError
from state.interpreter import Interpreter
from state.kernels import substitutes

VARIABLE = "MATCHSTREAM_COMPILE"

ENTRIES = frozenset(
    {
        "batch._digest",
        "history.fold._resolve",
        "ids._key_text",
        "points.whitening._orthonormalise",
        "reading.intake._keep_usable",
        "reading.weights._steps_of",
        "solver.graph._count_lower_ends",
        "solver.graph._deal",
        "solver.graph._list_edges",
        "solver.graph._merge_repeats",
        "solver.graph.greedy",
        "solver.graph.rows_of",
        "solver.in_memory._matched",
        "solver.in_memory._pair_leftovers",
        "solver.in_memory.auction._bid",
        "solver.in_memory.auction._centre",
        "solver.in_memory.auction._lower_free",
        "solver.in_memory.auction._raise_to_cover",
        "solver.in_memory.auction._release_loose",
        "solver.in_memory.blossom._priced_free_vertices",
        "solver.in_memory.blossom._search_round",
        "solver.in_memory.blossom_forest.expand_all",
        "solver.in_memory.equal_weights._augment",
        "solver.in_memory.equal_weights._layer",
        "solver.in_memory.general._round",
        "solver.in_memory.general.two_colour",
        "solver.in_memory.paths.augment",
        "solver.in_memory.transport._centre",
        "solver.in_memory.transport._close",
        "solver.in_memory.transport._open",
        "solver.in_memory.transport._restore_rules",
        "solver.in_memory.transport._trade",
        "solver.in_memory.transport._weight_and_bound",
        "solver.odd_sets._add_to_ancestors",
        "solver.odd_sets._index",
        "solver.odd_sets.shared_price",
        "solver.points.space._measure",
        "solver.points.space.cost_of_square",
        "solver.points.tree._sort",
        "solver.reprice.scan_kernel.scan_edges",
        "solver.reprice.slots.copy_slots",
        "solver.reprice.trim._histogram",
        "solver.reprice.trim._rank",
        "verify.points.distances._fill_block",
        "verify.points.distances._fill_pairs",
        "verify.points.screen._mark_doubts",
        "vertices._gather_text",
        "vertices._number",
        "vertices._number_small",
        "vertices._rehash",
    }
)

_interpreter = Interpreter(ENTRIES)


@contextmanager
def interpreting() -> Iterator[None]:
    """Within this, a listed kernel that the cache lacks is interpreted, while the work is small."""
    choice = os.environ.get(VARIABLE) or "auto"
    if choice not in ("auto", "always"):
        raise InputError(f"{VARIABLE} must be auto or always, not {choice!r}")
    if choice == "always":
        yield
        return
    substitutes.append(_interpreter)
    try:
        yield
    finally:
        substitutes.remove(_interpreter)
        _interpreter.record_steps()
