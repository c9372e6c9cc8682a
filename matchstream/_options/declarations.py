"""Reads the declarations of options, and holds a caller's values against them."""

import difflib
import numbers
import os
import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from types import UnionType
from typing import Any, Protocol, Union, get_args, get_origin, get_type_hints, runtime_checkable

from consumers.errors import InputError
from matchstream._options.checks import Check, must_be, path

Location = str | os.PathLike[str] | None


@runtime_checkable
class Keyed(Protocol):
    """A mapping, or a Series or DataFrame of pandas."""

    def items(self) -> Any: ...


@runtime_checkable
class Table(Protocol):
    """Anything with the Arrow stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


_TYPE_NAMES = {
    bool: "True or False",
    int: "a whole number",
    float: "a number",
    str: "a string",
    os.PathLike: "a path",
    Sequence: "a list of names or positions",
    Keyed: "a mapping",
    Table: "a table",
    Iterable: "a list of pairs",
    Callable: "a function",
}
_FLAG = re.compile(
    r"""(?<!\w)(['"])(?:\\.|(?!\1).)*\1(?!\w)"""
    r"|(?<![^\s(])(?P<flag>--[a-z-]+)(?![\w/-])(?: (?P<value>\w(?:[\w,-]*\w)?))?"
)
_EXAMPLE = r"local|matrix|unlimited|\w+(?:,\w+)+"  # values that messages suggest, besides choices


@dataclass(frozen=True)
class Option:
    """One declaration, apart from its keyword and types."""

    help: str
    metavar: str | None = None  # by default, its choices
    check: Check | None = None  # without one, a path is checked and made absolute
    choices: Sequence[str] = ()
    needs: str | None = None  # the keyword of an option without which this one means nothing
    name: str | None = None  # of the flag and the variable, where it cannot be the keyword
    keyword_only: bool = False  # no flag or variable could hold its value


@dataclass(frozen=True)
class Declaration:
    """One option, under its three names."""

    keyword: str
    types: tuple[Any, ...]  # what the keyword takes, None aside; the flag takes the first
    row: Option

    @property
    def flag(self) -> str:
        return "--" + (self.row.name or self.keyword).replace("_", "-")

    @property
    def variable(self) -> str:
        return "MATCHSTREAM_" + (self.row.name or self.keyword).upper()


@cache
def declarations(keywords: type) -> dict[str, Declaration]:
    """The options of a TypedDict whose every field is `Annotated[TYPE, Option(...)]`."""
    found = {}
    for keyword, hint in get_type_hints(keywords, include_extras=True).items():
        annotation, row = get_args(hint)
        types = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
        found[keyword] = Declaration(keyword, tuple(kind for kind in types if kind is not type(None)), row)
    return found


def checked(keywords: type, given: Mapping[str, object]) -> dict[str, Any]:
    """The given options as plain Python values, without those that are None, which stands for the default."""
    declared = declarations(keywords)
    for keyword in given.keys() - declared.keys():
        close = difflib.get_close_matches(keyword, declared, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(declared)}"
        raise InputError(f"unknown option {keyword!r}: {advice}")
    values = {name: _checked(declared[name], value) for name, value in given.items() if value is not None}
    for option in map(declared.__getitem__, values):
        if option.row.needs and option.row.needs not in values:
            needed = declared[option.row.needs]
            choices = f": one of {', '.join(needed.row.choices)}" * bool(needed.row.choices)
            raise InputError(f"{option.flag} needs {needed.flag}{choices}")
    return values


def _checked(option: Declaration, value: object) -> object:
    plain = next((plain for kind in option.types if (plain := _as_type(kind, value)) is not None), None)
    if plain is None:
        wanted = " or ".join(_TYPE_NAMES[get_origin(kind) or kind] for kind in option.types)
        raise InputError(f"{option.flag} must be {wanted}, not {reprlib.repr(value)}")
    check: Check | None = option.row.check or (path if os.PathLike[str] in option.types else None)
    if choices := option.row.choices:
        check = must_be(f"one of {', '.join(choices)}", choices.__contains__)
    return check(option.flag, plain) if check else plain


def _as_type(kind: Any, value: object) -> object:
    """The value as `kind`, or None if it is not one. NumPy's numbers count as numbers; True does not."""
    origin = get_origin(kind)
    if origin is os.PathLike:
        return os.fsdecode(value) if isinstance(value, os.PathLike) else None
    if origin is Sequence:
        value = value.tolist() if hasattr(value, "tolist") else value  # such as a DataFrame's columns
        if not isinstance(value, list | tuple):
            return None
        items = [item if isinstance(item, str) else _as_type(int, item) for item in value]
        return None if None in items else items
    if kind in (Keyed, Table) or origin in (Iterable, Callable):
        return value if isinstance(value, origin or kind) else None
    if isinstance(value, bool):
        return value if kind is bool else None
    return (
        kind(value)
        if isinstance(value, {int: numbers.Integral, float: numbers.Real}.get(kind, kind))
        else None
    )


def with_keywords(message: str, *tables: type) -> str:
    """A message as a Python caller reads it: `max_edges=` for --max-edges. Quoted text is the user's own."""
    options = {option.flag: option for table in tables for option in declarations(table).values()}

    def respelled(found: re.Match[str]) -> str:
        flag, value = found["flag"] or "", found["value"]
        option = options.get(flag.replace("--no-", "--"))
        if option is None:
            return found[0]
        rest = f" {value}" if value else ""
        if bool in option.types and value not in ("must", "was"):  # there the message gives the value
            return f"{option.keyword}={flag == option.flag}{rest}"
        if value and (value in option.row.choices or re.fullmatch(_EXAMPLE, value)):
            return f"{option.keyword}={value!r}"
        return f"{option.keyword}={rest}"

    return _FLAG.sub(respelled, message)
