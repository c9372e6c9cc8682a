"""Results for stdout, in words or as JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.points.options import METRICS
from matchstream._results import Verification
from matchstream._wording import NEARLY, bound, cost, count, gap, is_exact, percent, printable, weight
from pipeline.problem import MOST_PAIRS

if TYPE_CHECKING:
    from pipeline.explain import Explanation
    from pipeline.results.answer import Summary


def solved(summary: "Summary") -> str:
    """The main facts of a summary."""
    left_out = (
        (summary.skipped, "bad record", ""),
        (summary.self_loops, "self loop", ""),
        (summary.nonpositive, "record", " of weight <= 0"),
        (summary.unknown_capacity_ids, "id", " found only in the capacities file"),
    )
    rows = {
        **_figures(summary),
        **_input(summary),
        "left out": ", ".join(count(number, noun) + rest for number, noun, rest in left_out if number),
        "run": f"{count(summary.passes, 'pass')}, {summary.seconds:.1f} s, "
        f"{summary.peak_rss_bytes / 1e6:,.0f} MB at peak",
        "stopped": "" if summary.infeasible else printable(summary.stopped or ""),
    }
    lines = [f"  {label:<12} {text}" for label, text in rows.items() if text]
    return "\n".join([_heading(summary), *lines])


def _input(summary: "Summary") -> dict[str, str]:
    points = summary.problem.points
    if points is None:
        return {"log": f"{count(summary.edges, 'edge')}, {count(summary.vertices, 'vertex')}"}
    rows = " and ".join(count(span.end - span.start, "row") for span, _ in summary.range)
    split = f", split by {printable(points.split)}" * (points.split is not None)
    group = f", within groups of {printable(points.group)}" * (points.group is not None)
    measure = f"{points.metric} distance" if points.metric in METRICS else "a cost function"
    return {"points": f"{rows}{split}, by {measure}{group}"}


def _figures(summary: "Summary") -> dict[str, str]:
    if summary.infeasible:
        return {}
    if summary.estimate:
        return {"lower bound": weight(summary.weight), "upper bound": bound(summary.upper_bound)}
    rows = {"pairs": f"{summary.pairs:,}"}
    if summary.cost is None:
        rows["weight"], limit = weight(summary.weight), {"upper bound": bound(summary.upper_bound)}
    else:
        rows["cost"], limit = cost(summary.cost), {"lower bound": weight(summary.lower_bound)}
        if summary.problem.unmatched_cost:
            rows["cost"] += f", of which {cost(summary.weight)} for the pairs"
    return rows if summary.optimal or is_exact(summary.ratio) or _unsettled(summary) else rows | limit


def _unsettled(found: "Summary | Verification") -> bool:
    return found.lower_bound == -math.inf and found.upper_bound == math.inf


def _heading(summary: "Summary") -> str:
    verdict, share = "Certified" if summary.certified else "Not certified", percent(summary.ratio)
    most = "no matching has more pairs, and " * summary.problem.most_pairs
    if summary.infeasible:
        return "Infeasible: no matching meets the requirements."
    if summary.estimate:
        return (
            f"{verdict} estimate: the best weight lies between two bounds, "
            f"the lower at least {share} of the upper."
        )
    if _unsettled(summary):
        return f"{verdict}: the run stopped before it had settled the minimums or the number of pairs."
    if summary.optimal or is_exact(summary.ratio):
        rivals = "none of this size" if most else "no matching"
        better = "weighs more" if summary.cost is None else "costs less"
        return f"Optimal{NEARLY * (not summary.optimal)}: {most}{rivals} {better}."
    if summary.cost is None:
        return f"{verdict}: {most}the matching weighs at least {share} of the best possible."
    return f"{verdict}: {most}the cost is within {gap(summary.ratio)} of the least possible."


def pairs_place(summary: "Summary", options: Mapping[str, Any]) -> str:
    """A last line that says where the pairs are, or how to get them."""
    if summary.infeasible:
        place = printable(Path(options["out"] or "DIR", "witness.csv"))
        advice = "are in" if options["out"] else "were not saved: add --out DIR to write them to"
        return f"\nThe vertices that show why {advice} {place}"
    if summary.estimate:
        return "\nAn estimate has no pairs: leave out --estimate to find them."
    plot = plot_place(options)
    if not options["out"]:
        return f"{plot}\nThe pairs were not saved: add --out DIR to write them to DIR/matching.csv."
    matching = Path(options["out"], "matching." + (options["format"] or "csv"))
    return f"{plot}\nThe pairs are in {printable(matching)}"


def plot_place(options: Mapping[str, Any]) -> str:
    """A further line, if a plot was drawn."""
    return f"\nThe plot is in {printable(options['plot'])}" if options.get("plot") else ""


def verified(found: Verification) -> str:
    """What a verification proved."""
    if found.infeasible:
        return "Verified: no matching meets the requirements."
    total = f"weight {weight(found.weight)}" if found.cost is None else f"cost {cost(found.cost)}"
    if _unsettled(found):
        proved = "the run stopped before it proved a bound"
    elif found.optimal or is_exact(found.ratio):
        proved = "this is optimal" + NEARLY * (not found.optimal)
    elif found.cost is None:
        rivals = "none with the most pairs" if found.objective == MOST_PAIRS else "no matching"
        proved = (
            f"{rivals} weighs over {bound(found.upper_bound)}, "
            f"so this is at least {percent(found.ratio)} of the best"
        )
    else:
        proved = (
            f"the least is at least {weight(found.lower_bound)}, so this is within {gap(found.ratio)} of it"
        )
    return f"Verified: {count(found.pairs, 'pair')} of {total}; {proved}."


def explained_json(vertices: "list[Explanation]") -> str:
    """A list, since both sides may have the id."""
    return json.dumps([dataclasses.asdict(vertex) for vertex in vertices], indent=2)


def solved_json(summary: "Summary") -> str:
    """What summary.json holds."""
    from pipeline.results import summary_dict

    return json.dumps(summary_dict(summary), indent=2)


def verified_json(found: Verification) -> str:
    """As in summary.json, an infinite bound is null."""
    facts = {
        name: None if value in (-math.inf, math.inf) else value
        for name, value in dataclasses.asdict(found).items()
    }
    return json.dumps(facts, indent=2)
