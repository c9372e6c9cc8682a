"""The Markdown pages, taken apart into code blocks, headings, links and spans of code."""

import re
from collections import Counter
from dataclasses import dataclass
from textwrap import dedent
from typing import NamedTuple

from tests.support.cli import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]

_BLOCK = re.compile(
    r"^ *(?P<fence>`{3,}|~{3,})(?P<kind>[^\n]*)\n(?P<code>.*?)(?:^ *(?P=fence)$|\Z)"
    r"|(?<=\n\n)(?P<indented>(?:(?: {4}|\t)[^\n]*\n)+)",
    re.M | re.S,
)
_HEADING = re.compile(r"^#+ +(.*)$", re.M)
_SPAN = re.compile(r"`([^`]+)`")
_COMMAND = re.compile(r"((?:.*\\\n)*.*)\n((?<=<<'EOF'\n)(?:.*\n)*?EOF\n)?")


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


class Command(NamedTuple):
    line: str
    comment: str
    document: str  # a here-document, with its last line


def commands_of(block):
    """The commands of a shell block, each on one line."""
    commands = []
    for text, document in _COMMAND.findall(block.code):
        line, *comment = re.split(r"(?:^|\s)#", text.replace("\\\n", " "), maxsplit=1)
        if line.strip():
            commands.append(Command(" ".join(line.split()), "".join(comment).strip(), document))
    return commands


def lines_of(block):
    return [command.line for command in commands_of(block)]


BLOCKS = [block for page in PAGES for block in blocks_in(page.read_text(), name_of(page))]
GUIDES = [name for name in map(name_of, PAGES) if re.match(r"README|docs/(tutorial|how-to)", name)]


def blocks(kind):
    """Those that stand alone. The blocks of a guide build on each other."""
    return [block for block in BLOCKS if block.kind == kind and block.page not in GUIDES]
