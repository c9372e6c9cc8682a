"""A vertex's place in a result, in the words that the command and `Result.explain` share."""

from typing import TYPE_CHECKING

from consumers.points.options import METRICS
from matchstream._wording import cost, printable, weight
from pipeline.problem import MIN_COST

if TYPE_CHECKING:
    from pipeline.explain import Explanation

# A proof rounds each price up by about 1e-15 of the figures around it. A share this small is shown as 0.
_NOISE = 1e-13


def explained(vertices: "list[Explanation]") -> str:
    """A paragraph for each, since both sides may have the id."""
    return "\n\n".join(map(_paragraph, vertices))


def _paragraph(vertex: "Explanation") -> str:
    around = [vertex.price, vertex.set_price, *(partner.weight for partner in vertex.partners)]
    around += [figure for other in vertex.alternatives for figure in (other.weight, other.price)]
    noise = _NOISE * max(map(abs, around))

    def price(value: float) -> str:
        return f"{value:.6g}" if abs(value) > noise else "0"

    facts = [f"price {price(vertex.price)}", f"capacity {vertex.capacity:,}"]
    if abs(vertex.set_price) > noise:
        facts.append(f"in odd sets of price {price(vertex.set_price)}")
    side = f" ({vertex.side})" if vertex.side else ""
    lines = [f"{printable(vertex.id)}{side}: {', '.join(facts)}"]
    what, figure = ("cost", cost) if vertex.objective == MIN_COST else ("weight", weight)
    excess = "too dear by" if vertex.objective == MIN_COST else "short by"
    if getattr(vertex, "metric", None) in METRICS:
        what, excess = "distance", "too far by"
    lines.append("Matched with:" if vertex.partners else "Not matched.")
    for partner in vertex.partners:
        times = f", {partner.count:,} times" * (partner.count > 1)
        fixed = ", locked" * partner.locked + ", held" * partner.held
        lines.append(f"  {printable(partner.id)}: {what} {figure(partner.weight)}{times}{fixed}")
    lines.append("Best alternatives:" if vertex.alternatives else "No other edge of it was retained.")
    for other in vertex.alternatives:
        holders = ", ".join(map(printable, other.taken_by[:3])) + ", ..." * (len(other.taken_by) > 3)
        size = abs(other.weight) or 1.0
        short = round(other.shortfall / size, 9) * size  # without the proof's rounding margin
        lack = f"{excess} {short:.4g}" if short > noise else "as good at these prices"
        lines.append(
            f"  {printable(other.id)}: {what} {figure(other.weight)}, price {price(other.price)}, "
            f"{'blocked by a locked or held pair' if other.blocked else lack}; "
            f"{f'matched with {holders}' if holders else 'free'}"
        )
    return "\n".join(lines)
