"""Maximum-weight matching, with a proof, from an edge log too big for memory.

>>> import matchstream, pyarrow
>>> offers = pyarrow.table({"u": ["a", "a", "b"], "v": ["x", "y", "x"], "weight": [5, 4, 4]})
>>> result = matchstream.solve(offers, bipartite=True)
>>> result.weight, result.certified
(8.0, True)
"""

import typing as _typing

if _typing.TYPE_CHECKING:
    from consumers.errors import (
        InfeasibleError,
        InputError,
        LogChangedError,
        MatchstreamError,
        VerificationError,
    )
    from matchstream._api import (
        linear_sum_assignment,
        load,
        load_async,
        pair,
        pair_async,
        solve,
        solve_async,
        verify,
        verify_async,
    )
    from matchstream._results import Result, Verification
else:  # loaded on first use: this file runs in `import networkx`, and before the command can catch Ctrl-C

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name.endswith("Error"):
            from consumers import errors as module
        else:
            from matchstream import _api as module

        return globals().setdefault(name, getattr(module, name))

    def __dir__():
        return sorted({*globals(), *__all__})


__version__ = "0.1.0"
__all__ = [
    "InfeasibleError",
    "InputError",
    "LogChangedError",
    "MatchstreamError",
    "Result",
    "Verification",
    "VerificationError",
    "__version__",
    "linear_sum_assignment",
    "load",
    "load_async",
    "pair",
    "pair_async",
    "solve",
    "solve_async",
    "verify",
    "verify_async",
]
