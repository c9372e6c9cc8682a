"""Finds a result's pinned range in the log as it is now, whose files may have moved or grown."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

from consumers.errors import VerificationError
from consumers.log import Span


def find_spans(solved: Sequence[Span], pinned: Sequence[Span]) -> list[Span]:
    """The solved spans under the names that their parts have now. Tallies will show a wrong guess."""
    if len({span.part for span in solved}) < len(solved):
        raise VerificationError("the summary's range lists a part twice")
    spans = []
    for span, now in zip(solved, _counterparts(solved, pinned), strict=True):
        if not now.start <= span.start <= span.end <= now.end:
            raise VerificationError(
                f"the result covers {span.start} to {span.end} of {now.part!r}, "
                f"which now holds {now.start} to {now.end}; is this the log that was solved?"
            )
        spans.append(replace(span, part=now.part))
    return spans


def parts_left_out(spans: Sequence[Span], pinned: Sequence[Span]) -> list[str]:
    """The parts of the log that hold more than `spans` do."""
    covered = set(spans)
    return [now.part for now in pinned if now not in covered and now.start < now.end]


def _counterparts(solved: Sequence[Span], pinned: Sequence[Span]) -> Sequence[Span]:
    """By name. Failing that, files go by their own name without the folder, and then by order."""
    by_part = {now.part: now for now in pinned}
    missing = [span.part for span in solved if span.part not in by_part]
    if not missing:
        return [by_part[span.part] for span in solved]
    if all(PurePosixPath(span.part).is_absolute() for span in solved):
        by_name = {PurePosixPath(now.part).name: now for now in pinned}
        names = [PurePosixPath(span.part).name for span in solved]
        if len(by_name) == len(pinned) and len(by_name.keys() & names) == len(solved):
            return [by_name[name] for name in names]
        if len(solved) == len(pinned):
            return pinned
    raise VerificationError(
        f"the result covers {missing[0]!r}, which is not in this log; name the sources that were solved"
    )
