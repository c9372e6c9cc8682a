"""The Markdown pages, taken apart into code blocks, headings, links and spans of code."""

import re
from collections import Counter
from dataclasses import dataclass
from textwrap import dedent

from tests.support.cli import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(
    r"^ *(?P<fence>`{3,}|~{3,})(?P<kind>[^\n]*)\n(?P<code>.*?)(?:^ *(?P=fence)$|\Z)"
    r"|(?<=\n\n)(?P<indented>(?:(?: {4}|\t)[^\n]*\n)+)",
    re.M | re.S,
)
_HEADING = re.compile(r"^#+ +(.*)$", re.M)
_SPAN = re.compile(r"`([^`]+)`")


@dataclass(frozen=True)
class Block:
    page: str
    heading: str
    kind: str
    code: str

    def __str__(self):
        return f"{self.page}#{slug(self.heading)}"


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def blocks_in(text, page=""):
    for found in _BLOCK.finditer(text):
        headings = ["", *_HEADING.findall(prose(text[: found.start()]))]
        kind = "indented" if found["indented"] else found["kind"].strip()
        yield Block(page, headings[-1], kind, dedent(found["indented"] or found["code"]))


def prose(text):
    return _BLOCK.sub("", text)


def spans_in(text):
    return [" ".join(span.split()) for span in _SPAN.findall(prose(text))]


def links_in(text):
    """The targets of links and images, and of the definitions that references use."""
    text = _SPAN.sub("code", prose(text))
    return re.findall(r"\]\(([^)\s]+)", text) + re.findall(r"^\[[^\]]+\]: +(\S+)", text, re.M)


def slug(heading):
    """As GitHub makes an anchor."""
    return re.sub(r"[^\w -]", "", re.sub(r"\]\(.*?\)", "", heading).lower()).replace(" ", "-")


def anchors_in(text):
    counts = Counter(map(slug, _HEADING.findall(prose(text))))
    return {f"{name}-{at}" if at else name for name, count in counts.items() for at in range(count)}


def lines_of(block):
    """The commands of a shell block, each on one line and without its comment."""
    lines = (re.sub(r"(^|\s)#.*", "", line) for line in block.code.replace("\\\n", " ").splitlines())
    return [" ".join(line.split()) for line in lines if line.strip()]


BLOCKS = [block for page in PAGES for block in blocks_in(page.read_text(), name_of(page))]


def blocks(kind):
    return [block for block in BLOCKS if block.kind == kind]
