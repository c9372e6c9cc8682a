"""The apostrophe that keeps a spreadsheet from running an id in matching.csv as a formula."""

import pyarrow as pa
import pyarrow.compute as pc

# An id that already looks guarded is guarded again, so that dropping one apostrophe is always right.
_FORMULA = r"'*(?:[\t\r\n]|\s*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"


def guard(ids: pa.Array) -> pa.Array:
    """Put an apostrophe before each id that starts like a formula."""
    return pc.replace_substring_regex(ids, f"^({_FORMULA})", r"'\1")


def unguard(ids: pa.Array) -> pa.Array:
    """The ids that `guard` was given."""
    return pc.replace_substring_regex(ids, f"^'({_FORMULA})", r"\1")
