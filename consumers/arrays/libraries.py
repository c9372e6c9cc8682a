"""Recognises the objects of libraries that only the caller may import."""

import sys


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
