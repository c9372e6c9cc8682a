"""The methods by name, and the problems that each takes. Each is imported only when chosen."""

from collections.abc import Callable

from pipeline.solver.method import Method, Task, UnsupportedError
from state.edges import Edges
from state.proof import Prices

_ALTERNATIVES = 4  # edges stored for `explain`, per unit of capacity


def create(name: str, task: Task) -> Method:
    """A fresh method. Raises UnsupportedError for a problem that it does not solve."""
    if name == "reprice" and task.signed:
        from pipeline.solver.reprice.constrained import Constrained

        return Constrained(task)
    if name == "reprice":
        from pipeline.solver.reprice.method import Reprice

        return Reprice(task)
    if task.signed:
        raise UnsupportedError("it takes no minimums")
    if name == "mwu-kernel":
        from pipeline.solver.mwu.kernel import KernelMethod

        return KernelMethod(task)
    if name == "mwu-descending" and task.capacitated:
        from pipeline.solver.mwu.capacities import CapacitatedDescending

        return CapacitatedDescending(task)
    if task.capacitated:
        raise UnsupportedError("it takes no capacities")
    if name == "mwu-odd-sets":
        from pipeline.solver.mwu.odd_sets import OddSetMethod

        return OddSetMethod(task)
    from pipeline.solver.mwu.tiers import Basic, Descending, LongSteps

    kinds: dict[str, Callable[[Task], Method]] = {
        "mwu-basic": Basic,
        "mwu-descending": Descending,
        "mwu": LongSteps,
    }
    return kinds[name](task)


def alternatives(method: Method) -> Edges:
    """The retained edges that are worth storing with a result: the matching's, and the tightest."""
    from pipeline.solver.reprice import layout
    from pipeline.solver.reprice.trim import trim

    units = layout.units(method.task, method.vertices.capacity)
    prices = Prices(method.proof.prices, method.proof.sets, Edges.empty())
    limit = _ALTERNATIVES * int(units.sum(dtype=float))
    return trim(method.retained, method.matching.edges, prices, units, limit)
