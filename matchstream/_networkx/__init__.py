"""The NetworkX backend. Every `import networkx` runs this file, so it imports nothing."""

_EXACT = "Exact for whole weights, and up to rounding for floats. Declines other numbers, inf and NaN."
FUNCTIONS = {
    "max_weight_matching": _EXACT,
    "min_weight_matching": _EXACT,
    "hopcroft_karp_matching": "Among the largest matchings, it may choose another than NetworkX does.",
    "minimum_weight_full_matching": f"{_EXACT} Declines multigraphs.",
}


def describe() -> dict[str, object]:
    """What NetworkX shows of us in its functions' documentation."""
    return {
        "backend_name": "matchstream",
        "project": "matchstream",
        "package": "matchstream",
        "short_summary": "Compiled matching algorithms, whose answers are proven optimal.",
        "functions": {name: {"additional_docs": note} for name, note in FUNCTIONS.items()},
    }
