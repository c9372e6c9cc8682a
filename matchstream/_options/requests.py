"""Turns checked keywords into the pipeline's option objects. A keyword sets the field of the same name."""

import dataclasses
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from consumers.batch import MAX_CAPACITY
from consumers.errors import InputError
from consumers.kafka.options import ClientOptions
from consumers.options import ReadOptions
from pipeline.jobs import Monitoring
from pipeline.options import Options, Problem
from pipeline.ray.options import ClusterOptions

T = TypeVar("T")
Given = Mapping[str, Any]

_COLUMN_PREFIX = "column:"


def solve_options(given: Given) -> Options:
    """What to solve, and how."""
    paths = _paths(given, "state", "out", "range")
    parts = {"problem": _problem(given), "read": read_options(given), "cluster": cluster_options(given)}
    return _build(Options, given, **parts, **paths)


def read_options(given: Given) -> ReadOptions:
    """How to turn records into edges."""
    return _build(ReadOptions, given, columns=_columns(given), capacity_column=_edge_capacity(given)[1])


def client_options(given: Given) -> ClientOptions:
    """How to reach Kafka."""
    files = "tls_ca", "tls_cert", "tls_key", "sasl_password_file", "schema_registry_login_file"
    return _build(ClientOptions, given, **_paths(given, *files))


def cluster_options(given: Given) -> ClusterOptions:
    """Where passes run."""
    return _build(ClusterOptions, given)


def monitoring(given: Given) -> Monitoring:
    """Where to show metrics."""
    listen = str(given["listen"]) if "listen" in given else None
    return Monitoring(listen, path_of(given, "metrics_file"))


def path_of(given: Given, keyword: str) -> Path | None:
    """The absolute path that an option names. An empty one would silently mean the current folder."""
    if keyword not in given:
        return None
    if not given[keyword]:
        raise InputError(f"{_flag(keyword)} is empty: give it a path")
    return absolute(given[keyword])


def absolute(path: str | os.PathLike[str]) -> Path:
    """A path that no longer depends on the working folder, which may change while a job runs."""
    return Path(os.path.expanduser(path)).absolute()  # noqa: PTH111 (Path's raises for an unknown user)


def _paths(given: Given, *keywords: str) -> dict[str, Path | None]:
    return {keyword: path_of(given, keyword) for keyword in keywords}


def _build(kind: type[T], given: Given, **converted: object) -> T:
    names = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(**{name: value for name, value in {**given, **converted}.items() if name in names})


def _problem(given: Given) -> Problem:
    for keyword in ("capacity", "capacity_left", "capacity_right"):
        if keyword in given:
            _check_capacity(keyword, given[keyword], least=0)
    both = given.get("capacity", 1)
    capacities = path_of(given, "capacities")
    return _build(
        Problem,
        {"capacity_left": both, "capacity_right": both, **given},
        capacities=str(capacities) if capacities else None,
        edge_capacity=_edge_capacity(given)[0],
    )


def _edge_capacity(given: Given) -> tuple[int | str, str | None]:
    """Problem.edge_capacity, and the column that holds it, if any."""
    text = str(given.get("edge_capacity", 1)).strip()
    if text == "unlimited":
        return text, None
    if re.fullmatch(r"[+-]?[0-9]{1,100}", text):
        _check_capacity("edge_capacity", int(text), least=1)
        return int(text), None
    column = text.removeprefix(_COLUMN_PREFIX)
    if not column or re.fullmatch(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?", text):
        raise InputError(f"--edge-capacity must be a whole number, a column or 'unlimited', not {text!r}")
    return "column", column


def _check_capacity(keyword: str, capacity: int, least: int) -> None:
    if not least <= capacity <= MAX_CAPACITY:
        raise InputError(f"{_flag(keyword)} must be from {least} to {MAX_CAPACITY}, not {capacity}")


def _columns(given: Given) -> tuple[str, ...] | None:
    if "columns" not in given:
        return None
    value = given["columns"]
    columns = tuple(map(str.strip, value.split(",")) if isinstance(value, str) else map(str, value))
    if len(columns) not in (2, 3) or "" in columns:
        raise InputError(f"--columns must be U,V or U,V,W (names, or positions from 1), not {value!r}")
    return columns


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")
