"""Reads the option declarations of `_keywords`, and checks a caller's values against their types."""

import difflib
import numbers
import os
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from consumers.errors import InputError

_TYPE_NAMES = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "a string",
    os.PathLike: "a path",
    Sequence: "a list of names or positions",
}


@dataclass(frozen=True)
class Help:
    """How --help shows an option."""

    text: str
    metavar: str | None = None
    name: str | None = None  # of the flag and the variable, where it cannot be the keyword


@dataclass(frozen=True)
class Declaration:
    """One option, under its three names."""

    keyword: str
    types: tuple[Any, ...]  # what the keyword takes, None aside; the flag takes the first
    help: Help

    @property
    def flag(self) -> str:
        return "--" + (self.help.name or self.keyword).replace("_", "-")

    @property
    def variable(self) -> str:
        return "MATCHSTREAM_" + (self.help.name or self.keyword).upper()


def declarations(keywords: type) -> dict[str, Declaration]:
    """The options of a TypedDict whose every field is `Annotated[TYPE, Help(...)]`."""
    found = {}
    for keyword, hint in get_type_hints(keywords, include_extras=True).items():
        annotation, shown = get_args(hint)
        types = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
        found[keyword] = Declaration(keyword, tuple(kind for kind in types if kind is not type(None)), shown)
    return found


def checked(keywords: type, given: Mapping[str, object]) -> dict[str, Any]:
    """The given options as plain Python values, without those that are None, which stands for the default."""
    declared = declarations(keywords)
    for keyword in given.keys() - declared.keys():
        close = difflib.get_close_matches(keyword, declared, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(declared)}"
        raise InputError(f"unknown option {keyword!r}: {advice}")
    return {name: _checked(declared[name], value) for name, value in given.items() if value is not None}


def _checked(option: Declaration, value: object) -> object:
    for kind in option.types:
        if (plain := _as_type(kind, value)) is not None:
            return plain
    wanted = " or ".join(map(_describe, option.types))
    raise InputError(f"the option {option.keyword} must be {wanted}, not {reprlib.repr(value)}")


def _as_type(kind: Any, value: object) -> object:
    """The value as `kind`, or None if it is not one. NumPy's numbers count as numbers; True does not."""
    origin = get_origin(kind)
    if origin is Literal:
        return value if isinstance(value, str) and value in get_args(kind) else None
    if origin is os.PathLike:
        return os.fsdecode(value) if isinstance(value, os.PathLike) else None
    if origin is Sequence:
        if not isinstance(value, list | tuple):
            return None
        items = [item if isinstance(item, str) else _as_type(int, item) for item in value]
        return None if None in items else items
    if isinstance(value, bool):
        return value if kind is bool else None
    return (
        kind(value)
        if isinstance(value, {int: numbers.Integral, float: numbers.Real}.get(kind, kind))
        else None
    )


def _describe(kind: Any) -> str:
    if get_origin(kind) is Literal:
        return "one of " + ", ".join(map(repr, get_args(kind)))
    return _TYPE_NAMES[get_origin(kind) or kind]
