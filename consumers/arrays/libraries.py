"""Recognises the objects of libraries that only the caller may import."""

import sys
from typing import Any


def is_from(module: str, value: object, *classes: str) -> bool:
    """Whether a value is of one of these classes of a module."""
    found = sys.modules.get(module)
    return found is not None and isinstance(value, tuple(getattr(found, name) for name in classes))


def is_pandas(value: object, *classes: str) -> bool:
    """Whether a value is of one of these classes of pandas."""
    return is_from("pandas", value, *classes)


def is_sparse(value: object) -> bool:
    """Whether a value is a sparse matrix or array of SciPy."""
    return is_from("scipy.sparse", value, "spmatrix", "sparray")


def stores_doubtful_zeros(sparse: Any) -> bool:
    """Whether a sparse matrix has zeros that may be entries, or may only fill up its diagonals or blocks."""
    if sparse.format == "dia":
        return sparse.count_nonzero() < sparse.nnz
    return sparse.format == "bsr" and not sparse.data.all()
