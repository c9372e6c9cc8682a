"""What NetworkX calls. It asks here about all its functions, so the solver is loaded only for ours."""

from collections.abc import Iterator
from typing import Any

from matchstream._networkx import FUNCTIONS


def convert_from_nx(graph: Any, *_: object, **__: object) -> Any:
    """The graph itself. Each call reads it afresh, since a cached copy would miss a change of weight."""
    # NetworkX is about to cache our answer in this dict. Any call that found it would warn of stale data.
    (getattr(graph, "__networkx_cache__", None) or {}).get("backends", {}).pop("matchstream", None)
    return graph


def convert_to_nx(result: Any, **_: object) -> Any:
    """Results already have NetworkX's types."""
    return result


def should_run(name: str, args: tuple[object, ...], kwargs: dict[str, object]) -> bool | str:
    """Asked only when the caller named no backend, so that NetworkX takes over if we decline."""
    if any(isinstance(value, Iterator) for value in (*args, *kwargs.values())):
        return "if it declined, it would have used up the iterator"
    return True


def __getattr__(name: str) -> Any:
    if name not in FUNCTIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from matchstream._networkx import matchings

    return getattr(matchings, name)
