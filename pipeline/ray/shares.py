"""Divides a pinned range among workers."""

from collections.abc import Callable, Sequence

from consumers.log import Slice, Span

Share = list[Span]  # no two are of one part


def divide(spans: Sequence[Span], workers: int, boundary: Callable[[Span, int], int]) -> list[Share]:
    """At most `workers` shares of about one length, none empty, which in order are the range."""
    total = sum(span.end - span.start for span in spans)
    shares: list[Share] = [[] for _ in range(workers)]
    before = 0  # the length of the earlier spans
    for span in spans:
        start = span.start
        while start < span.end:
            share = (before + start - span.start) * workers // total
            wanted = span.start - before - (-(share + 1) * total // workers)
            end = boundary(span, wanted) if wanted < span.end else span.end
            whole = (start, end) == (span.start, span.end)
            shares[share].append(span if whole else Slice(span.part, start, end, span))
            start = end
        before += span.end - span.start
    return [share for share in shares if share]
