"""A picture of paired points: the pairs themselves for two features, and otherwise each feature's balance.

matplotlib is optional, and is imported only to draw. No pyplot, backend or global setting is used.
"""

import importlib.util
import io
import math
import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from consumers.errors import InputError, MatchstreamError
from consumers.points.points import Points
from state.durable import reason

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Floats = NDArray[np.float64]
Rows = NDArray[np.integer]

# By format. A picture carries no date.
_METADATA = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
MAX_PAIRS = 20_000  # more lines than this only hide each other
MAX_FEATURES = 40
_MAX_LABEL = 40  # characters
_LEFT, _RIGHT, _LINE, _UNMATCHED = "#0072b2", "#d55e00", "#404040", "#b0b0b0"


def check(path: Path) -> None:
    """Raise now, and not after the run, if the picture cannot be written."""
    if path.suffix.lower() not in _METADATA:
        raise InputError(f"--plot must end in {', '.join(_METADATA)}, which {path.name!r:.80} does not")
    if importlib.util.find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib, as in the extra matchstream[plot]: pip install matplotlib")
    try:
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if path.is_dir():
            raise InputError(f"--plot names the folder {path}: give it a file")
        if not folder.is_dir():
            raise InputError(f"cannot write the plot {path}: {folder} is not a folder")
        place = path if path.exists() else folder
    except OSError as error:
        raise InputError(f"cannot write the plot {path}: {reason(error)}") from error
    if not os.access(place, os.W_OK):
        raise InputError(f"cannot write the plot {path}: {place} is not writable")


def check_features(points: Points) -> None:
    """Raise if there is nothing to draw, as for a cost function on columns of text."""
    if not points.features.shape[1]:
        raise InputError("--plot needs a numeric feature to draw, and the rows have none: leave it out")


def draw(path: Path, points: Points, u_rows: Rows, v_rows: Rows, count: Rows, metric: str) -> None:
    """Write the picture of the pairs of these rows of `points.features`, each used `count` times."""
    suffix, content = path.suffix.lower(), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        picture = figure(points, u_rows, v_rows, count, metric)
        picture.savefig(content, format=suffix[1:], dpi=150, metadata=_METADATA[suffix])
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.getvalue())
    except OSError as error:
        raise MatchstreamError(f"cannot write the plot {path}: {reason(error)}") from error


def figure(points: Points, u_rows: Rows, v_rows: Rows, count: Rows, metric: str) -> "Figure":
    """The picture, before it is written."""
    if points.features.shape[1] == 2:
        return _pairs(points, u_rows, v_rows, metric == "haversine")
    return _balance(points, u_rows, v_rows, count)


def _pairs(points: Points, u_rows: Rows, v_rows: Rows, on_globe: bool) -> "Figure":
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    places, names = points.features, points.feature_names
    if on_globe:
        places, names = np.column_stack([_longitudes(places[:, 1]), places[:, 0]]), names[::-1]
    unmatched = np.ones(len(places), bool)
    unmatched[u_rows] = unmatched[v_rows] = False
    alone = np.flatnonzero(unmatched)
    share = min(1.0, MAX_PAIRS / max(len(u_rows), len(alone), 1))
    shown = _sample(len(u_rows), share)
    starts, ends, lone = (
        places[u_rows[shown]],
        places[v_rows[shown]],
        places[alone[_sample(len(alone), share)]],
    )
    size = min(30.0, max(1.0, 4000 / (len(starts) + len(lone) + 1)))

    aspect, shape = _proportions(places, on_globe)
    picture = Figure(figsize=(8, 1.2 + 7 * min(max(shape, 0.4), 1)), layout="constrained")
    axes = picture.subplots()
    if aspect:
        axes.set_aspect(aspect, "datalim")
    if on_globe:
        axes.xaxis.set_major_formatter(lambda value, _: f"{value - 360 * round(value / 360):.8g}")
    lines = _lines_on_globe(starts, ends) if on_globe else np.stack([starts, ends], axis=1)
    dense = len(lines) > 2000  # as pixels, or a vector file is slow to open
    width = min(1.0, 0.2 + size / 20)
    axes.add_collection(
        LineCollection(list(lines), colors=_LINE, linewidths=width, rasterized=dense), autolim=False
    )
    sides = [("left", starts, _LEFT), ("right", ends, _RIGHT)]
    sides = sides if points.bipartite else [("paired", np.concatenate([starts, ends]), _LEFT)]
    for label, dots, colour in [("unmatched", lone, _UNMATCHED)] * bool(len(lone)) + sides:
        axes.scatter(
            dots[:, 0], dots[:, 1], size, colour, linewidths=0, label=label, rasterized=dense, zorder=2
        )
    axes.set_xlabel(_label(names[0]), parse_math=False, usetex=False)
    axes.set_ylabel(_label(names[1]), parse_math=False, usetex=False)
    total = f"{len(u_rows):,} pair{'s' * (len(u_rows) != 1)}"
    axes.set_title(total if share == 1 else f"A sample of {len(starts):,} of the {total}")
    picture.legend(loc="outside lower center", ncols=3, frameon=False, markerscale=math.sqrt(30 / size))
    return picture


def _proportions(places: Floats, on_globe: bool) -> tuple[float | None, float]:
    """How much longer a unit is up than across, if they share a scale; and the height for a width of 1."""
    across, up = np.ptp(places, axis=0) if len(places) else (0.0, 0.0)
    if on_globe and (across or up):
        aspect = 1 / math.cos(math.radians(min(abs(places[:, 1].min() + up / 2), 75)))
        return aspect, aspect * up / across if across else 1.0
    alike = 0 < max(across, up) <= 5 * min(across, up)  # beyond that, one scale would leave only a line
    return (1.0, up / across) if alike else (None, 0.75)


def _sample(total: int, share: float) -> Rows:
    """Seeded, and not by a stride, which would draw stripes on a grid."""
    return np.sort(np.random.default_rng(0).choice(total, math.ceil(total * share - 1e-6), replace=False))


def _longitudes(degrees: Floats) -> Floats:
    """From -180 to 180; or from 0 to 360 if that is much narrower, as for places around the date line."""
    usual, pacific = (degrees + 180) % 360 - 180, degrees % 360
    return pacific if len(degrees) and np.ptp(pacific) < np.ptp(usual) - 90 else usual


def _lines_on_globe(starts: Floats, ends: Floats) -> Floats:
    """A pair across the map's edge becomes two lines, which each leave the map on their own side."""
    turn = np.zeros_like(starts)
    turn[:, 0] = 360 * np.round((ends[:, 0] - starts[:, 0]) / 360)
    second = np.stack([starts + turn, ends], axis=1)[turn[:, 0] != 0]
    return np.concatenate([np.stack([starts, ends - turn], axis=1), second])


def _balance(points: Points, u_rows: Rows, v_rows: Rows, count: Rows) -> "Figure":
    from matplotlib.figure import Figure

    before, after = differences(points, u_rows, v_rows, count)
    shown = np.argsort(-np.abs(before), kind="stable")[:MAX_FEATURES]
    title = f"Balance of {int(count.sum()):,} pair{'s' * (int(count.sum()) != 1)}"
    if len(before) > MAX_FEATURES:
        worst = np.argsort(-np.abs(after), kind="stable")[: MAX_FEATURES // 2]
        shown = np.concatenate([worst, shown[~np.isin(shown, worst)]])[:MAX_FEATURES]
        shown = shown[np.argsort(-np.abs(before[shown]), kind="stable")]
        title += f": the {MAX_FEATURES} least balanced of {len(before):,} features"
    labels = ("before matching", "after matching") if points.bipartite else ("random pairs", "matched pairs")
    what = "Mean of the left less mean of the right" if points.bipartite else "Mean difference within a pair"

    picture = Figure(figsize=(8, 2 + 0.25 * len(shown)), layout="constrained")
    axes, heights = picture.subplots(), -np.arange(len(shown))
    axes.axvline(0, color=_LINE, linewidth=0.8)
    axes.hlines(heights, before[shown], after[shown], _UNMATCHED, linewidth=1, zorder=1)
    axes.scatter(before[shown], heights, facecolors="white", edgecolors=_RIGHT, label=labels[0], zorder=2)
    axes.scatter(after[shown], heights, color=_LEFT, label=labels[1], zorder=3)
    names = [_label(points.feature_names[feature]) for feature in shown]
    axes.set_yticks(heights, names, parse_math=False, usetex=False)
    axes.set(xlabel=f"{what}, in standard deviations", ylim=(0.4 - len(shown), 0.6), title=title)
    picture.legend(loc="outside lower center", ncols=2, frameon=False)
    return picture


def differences(points: Points, u_rows: Rows, v_rows: Rows, count: Rows) -> tuple[Floats, Floats]:
    """For each feature, in standard deviations: how the rows differ before matching, and after it.

    For two sides that is the difference of their means, and the deviation is pooled from both before
    matching. For one set it is the mean absolute difference within all pairs, and within the matched ones.
    """
    found = np.zeros((2, points.features.shape[1]))
    size = len(points.ids[0])
    for feature, values in enumerate(points.features.T):
        if not 0 < size <= len(values) - points.bipartite or np.ptp(values) == 0:
            continue
        gaps = values[u_rows] - values[v_rows]
        if points.bipartite:
            sides = values[:size], values[size:]
            before = sides[0].mean() - sides[1].mean()
            deviation = math.sqrt(sum(side.var(ddof=int(len(side) > 1)) for side in sides) / 2)
        else:
            steps, below = np.diff(np.sort(values)), np.arange(1.0, size)
            before = 2 * (steps * below * (size - below)).sum() / (size * (size - 1))
            gaps, deviation = np.abs(gaps), 0.0
        after = np.average(gaps, weights=count) if len(gaps) else math.nan
        found[:, feature] = np.array([before, after]) / (deviation or values.std(ddof=1) or 1.0)
    return found[0], found[1]


def _label(name: str) -> str:
    shown = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in name[: _MAX_LABEL + 1])
    return shown if len(shown) <= _MAX_LABEL else shown[: _MAX_LABEL - 3] + "..."
