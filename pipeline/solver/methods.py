"""The methods by name. Each is imported only when chosen."""

from pipeline.solver.method import Method, Task


def create(name: str, task: Task) -> Method:
    """A fresh method."""
    from pipeline.solver.reprice import Reprice

    return {"reprice": Reprice}[name](task)
