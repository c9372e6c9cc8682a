"""Maximum-weight matching, with a proof, from an edge log too big for memory.

>>> import matchstream, pyarrow
>>> offers = pyarrow.table({"u": ["a", "a", "b"], "v": ["x", "y", "x"], "weight": [5, 4, 4]})
>>> result = matchstream.solve(offers, bipartite=True)
>>> result.weight, result.certified
(8.0, True)
"""

# ruff: noqa: E402 (the check must come before the imports that it protects)
from matchstream._shadowing import refuse_shadowed_packages as _refuse_shadowed_packages

_refuse_shadowed_packages()

from consumers.errors import InputError, LogChangedError, MatchstreamError, VerificationError
from matchstream._api import load, load_async, solve, solve_async, verify, verify_async
from matchstream._results import Result, Verification

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "LogChangedError",
    "MatchstreamError",
    "Result",
    "Verification",
    "VerificationError",
    "__version__",
    "load",
    "load_async",
    "solve",
    "solve_async",
    "verify",
    "verify_async",
]
