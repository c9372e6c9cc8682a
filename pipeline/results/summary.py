"""summary.json: a Summary as strict JSON, and back with every field's type checked."""

import json
import math
import re
from dataclasses import MISSING, fields, is_dataclass, replace
from pathlib import Path
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from consumers.decode.options import WHEN_SET
from consumers.errors import InputError, VerificationError
from consumers.log import Span, Tally
from pipeline.results.answer import Summary
from pipeline.results.layout import locate
from state.durable import reason

VERSION_KEY = "matchstream_result"
VERSION = 2
_FROM_VERSION_2 = (
    "objective",
    "cost",
    "lower_bound",
    "optimal",
    "infeasible",
    "locked",
    "held",
    "refused_locks",
)


class _MalformedError(ValueError):
    def __init__(self, key: str) -> None:
        super().__init__(f"{key!r:.80} is missing, unknown or of the wrong type")


def summary_dict(summary: Summary) -> dict[str, Any]:
    """Plain JSON values. An infinite number becomes null, and a digest hex, which no reader rounds."""
    parts = (summary.problem, summary.read)
    new = any(f.metadata == WHEN_SET and f.name in plain_values(part) for part in parts for f in fields(part))
    new |= bool(summary.locked or summary.held or summary.refused_locks)
    plain = {VERSION_KEY: VERSION if new else 1, **plain_values(summary)}
    plain["range"] = [span | tally | {"digest": f"{tally['digest']:016x}"} for span, tally in plain["range"]]
    return plain


def summary_bytes(summary: Summary) -> bytes:
    """The content of summary.json. The first release refuses keys that it does not know."""
    plain = summary_dict(summary)
    if plain[VERSION_KEY] == 1:
        plain = {key: value for key, value in plain.items() if key not in (*_FROM_VERSION_2, "as_of")}
    return json.dumps(plain, indent=2, allow_nan=False).encode() + b"\n"


def read_summary(path: Path) -> Summary:
    """Raise InputError if there is no summary that this release reads, VerificationError if it is broken."""
    try:
        text = locate(path.parent, path.name).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}; name a folder that --out wrote") from error
    try:
        plain = json.loads(text)
        if not isinstance(plain, dict) or VERSION_KEY not in plain:
            raise InputError(f"{path} is not matchstream's summary; name a folder that --out wrote")
        version = typed_values(plain.pop(VERSION_KEY), int, VERSION_KEY)
        if not 1 <= version <= VERSION:
            raise InputError(
                f"{path} has format version {version}, and this release reads up to version {VERSION}; "
                "upgrade matchstream"
            )
        parts = typed_values(plain.get("range"), tuple[dict, ...], "range")  # type: ignore[type-arg]
        summary = typed_values(plain | {"range": [_span_and_tally(part) for part in parts]}, Summary, "")
        if version == 1:
            return replace(summary, lower_bound=summary.weight)
        return replace(summary, lower_bound=-math.inf) if plain.get("lower_bound") is None else summary
    except InputError:
        raise
    except (ValueError, OverflowError, RecursionError) as error:
        raise VerificationError(f"{path} is damaged: {error}") from error


def _span_and_tally(part: dict[str, Any]) -> list[dict[str, Any]]:
    digest = typed_values(part.get("digest"), str, "range.digest")
    if not re.fullmatch("[0-9a-f]{16}", digest):
        raise _MalformedError("range.digest")
    part = part | {"digest": int(digest, 16)}
    return [{field.name: part.get(field.name) for field in fields(kind)} for kind in (Span, Tally)]


def plain_values(value: Any) -> Any:
    """A value as strict JSON holds it."""
    if is_dataclass(value):
        items = ((field, getattr(value, field.name)) for field in fields(value))
        return {
            f.name: plain_values(item) for f, item in items if f.metadata != WHEN_SET or item != f.default
        }
    if isinstance(value, tuple | list):
        return [plain_values(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def typed_values(value: Any, kind: Any, key: str) -> Any:
    """Undo `plain_values`, as the annotation `kind` directs."""
    origin, arguments = get_origin(kind), get_args(kind)
    if is_dataclass(kind) and isinstance(value, dict):
        return _record(value, kind, key)
    if origin in (UnionType, Union):
        for alternative in sorted(arguments, key=lambda argument: argument is float):  # null is None first
            try:
                return typed_values(value, alternative, key)
            except _MalformedError:
                continue
    elif origin is tuple and isinstance(value, list):
        kinds = arguments[:1] * len(value) if arguments[-1] is ... else arguments
        return tuple(typed_values(item, item_kind, key) for item, item_kind in zip(value, kinds, strict=True))
    elif kind is float and (value is None or type(value) is int):
        return math.inf if value is None else float(value)
    elif type(value) is kind or (origin is Literal and value in arguments):
        return value
    raise _MalformedError(key)


def _record(values: dict[str, Any], kind: Any, key: str) -> Any:
    """A field with a default may be absent, so that a new option leaves old results readable."""
    kinds, prefix = get_type_hints(kind), f"{key}." if key else ""
    required = {field.name for field in fields(kind) if field.default is field.default_factory is MISSING}
    if wrong := (required - values.keys()) | (values.keys() - kinds.keys()):
        raise _MalformedError(prefix + min(wrong))
    return kind(**{name: typed_values(value, kinds[name], prefix + name) for name, value in values.items()})
