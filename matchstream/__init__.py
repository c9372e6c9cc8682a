"""Maximum-weight matching, with a proof, from an edge log too big for memory.

>>> import matchstream, pyarrow
>>> offers = pyarrow.table({"u": ["a", "a", "b"], "v": ["x", "y", "x"], "weight": [5, 4, 4]})
>>> result = matchstream.solve(offers, bipartite=True)
>>> result.weight, result.certified
(8.0, True)
"""

import typing as _typing

from consumers.errors import InfeasibleError, InputError, LogChangedError, MatchstreamError, VerificationError

if _typing.TYPE_CHECKING:
    from matchstream._api import load, load_async, pair, pair_async, solve, solve_async, verify, verify_async
    from matchstream._results import Result, Verification
else:  # loaded on first use, since the command cannot catch Ctrl-C until this file has run

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from matchstream import _api

        return globals().setdefault(name, getattr(_api, name))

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
    "load",
    "load_async",
    "pair",
    "pair_async",
    "solve",
    "solve_async",
    "verify",
    "verify_async",
]
