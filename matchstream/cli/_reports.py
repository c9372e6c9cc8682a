"""Results for stdout, in words or as JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matchstream._results import Verification
from matchstream._wording import bound, count, percent, printable, weight

if TYPE_CHECKING:
    from pipeline.explain import Explanation
    from pipeline.results.answer import Summary


def solved(summary: "Summary") -> str:
    """The main facts of a summary."""
    verdict = "Certified" if summary.certified else "Not certified"
    left_out = (
        (summary.skipped, "bad record", ""),
        (summary.self_loops, "self loop", ""),
        (summary.nonpositive, "record", " of weight <= 0"),
        (summary.unknown_capacity_ids, "id", " found only in the capacities file"),
    )
    rows = {
        "pairs": "" if summary.estimate else f"{summary.pairs:,}",
        "lower bound" if summary.estimate else "weight": weight(summary.weight),
        "upper bound": bound(summary.upper_bound),
        "log": f"{count(summary.edges, 'edge')}, {count(summary.vertices, 'vertex')}",
        "left out": ", ".join(count(number, noun) + rest for number, noun, rest in left_out if number),
        "run": f"{count(summary.passes, 'pass')}, {summary.seconds:.1f} s, "
        f"{summary.peak_rss_bytes / 1e6:,.0f} MB at peak",
        "stopped": printable(summary.stopped or ""),
    }
    lines = [f"  {label:<12} {text}" for label, text in rows.items() if text]
    heading = f"{verdict}: the matching weighs at least {percent(summary.ratio)} of the best possible."
    if summary.estimate:
        heading = (
            f"{verdict} estimate: the best weight lies between two bounds, "
            f"the lower at least {percent(summary.ratio)} of the upper."
        )
    return "\n".join([heading, *lines])


def pairs_place(options: Mapping[str, Any]) -> str:
    """A last line that says where the pairs are, or how to get them."""
    if options["estimate"]:
        return "\nAn estimate has no pairs: leave out --estimate to find them."
    if not options["out"]:
        return "\nThe pairs were not saved: add --out DIR to write them to DIR/matching.csv."
    return f"\nThe pairs are in {printable(Path(options['out'], 'matching.' + (options['format'] or 'csv')))}"


def verified(found: Verification) -> str:
    """What a verification proved."""
    return (
        f"Verified: {count(found.pairs, 'pair')} of weight {weight(found.weight)}; no matching weighs over "
        f"{bound(found.upper_bound)}, so this is at least {percent(found.ratio)} of the best."
    )


def explained(vertex: "Explanation") -> str:
    """A vertex's place in a result."""
    facts = [f"price {vertex.price:.6g}", f"capacity {vertex.capacity:,}"]
    if vertex.set_price:
        facts.append(f"in odd sets of price {vertex.set_price:.6g}")
    side = f" ({vertex.side})" if vertex.side else ""
    lines = [f"{printable(vertex.id)}{side}: {', '.join(facts)}"]
    lines.append("Matched with:" if vertex.partners else "Not matched.")
    for partner in vertex.partners:
        times = f", {partner.count:,} times" * (partner.count > 1)
        lines.append(f"  {printable(partner.id)}: weight {weight(partner.weight)}{times}")
    lines.append("Best alternatives:" if vertex.alternatives else "No other edge of it was retained.")
    for other in vertex.alternatives:
        holders = ", ".join(map(printable, other.taken_by[:3])) + ", ..." * (len(other.taken_by) > 3)
        short = round(other.shortfall / other.weight, 9) * other.weight  # without the proof's rounding margin
        lines.append(
            f"  {printable(other.id)}: weight {weight(other.weight)}, price {other.price:.6g}, "
            f"{f'short by {short:.4g}' if short > 0 else 'as good at these prices'}; "
            f"{f'matched with {holders}' if holders else 'free'}"
        )
    return "\n".join(lines)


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
        name: value if math.isfinite(value) else None for name, value in dataclasses.asdict(found).items()
    }
    return json.dumps(facts, indent=2)
