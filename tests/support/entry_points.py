"""Gives NetworkX the checkout's entry points, if the installed distribution is too old to have them."""

import importlib.metadata
import os
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]
_folders = []


def declare_if_missing(folder):
    """Call this before NetworkX is imported, which is when it looks."""
    if importlib.metadata.entry_points(group="networkx.backends", name="matchstream"):
        return
    groups = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]
    (info := Path(folder, "checkout-0.dist-info")).mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: checkout\nVersion: 0\n")
    (info / "entry_points.txt").write_text(
        "".join(f"[{group}]\nmatchstream = {names['matchstream']}\n" for group, names in groups.items())
    )
    _folders.append(str(folder))
    sys.path.append(str(folder))


def environment(*first, **variables):
    """For a child that is to find this checkout and its entry points, after the folders `first`."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [*first, ROOT, *_folders]))} | variables
