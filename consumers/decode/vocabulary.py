"""The usual names of columns, and what each says that its column holds."""

import re
from collections.abc import Iterable
from enum import Enum, auto
from typing import NamedTuple


class Meaning(Enum):
    """What a name says."""

    UNKNOWN = auto()
    PARTY = auto()  # one who is matched: driver, user_id
    KEY = auto()  # the id of something else: zone_id
    RECORD = auto()  # perhaps the record's own id: id, edge_id
    INDEX = auto()  # what a program calls its row numbers: Unnamed: 0
    CATEGORY = auto()  # perhaps an id, but no weight: day, or source without a target
    REMARK = auto()  # neither: label, type
    WEIGHT = auto()
    TIME = auto()
    TIME_OR_DURATION = auto()  # pickup_time, travel_time


class End(NamedTuple):
    """A name such as from_node. Its partner has the same `pair` and the other `side`."""

    pair: tuple[str, ...]
    side: int  # 0 for u, 1 for v


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_LEFT_PARTIES = _set(
    "driver user worker buyer customer student reviewer mentor applicant candidate employee agent person "
    "donor doctor nurse teacher tutor courier bidder advertiser author man member volunteer resident client "
    "player team actor taxi vehicle supplier node vertex"
)
_RIGHT_PARTIES = _set(
    "rider passenger item task job seller product project paper mentee school course hospital patient movie "
    "film book song shift slot room machine ad woman partner employer position"
)
_DIRECTED = (
    _set("source src from origin orig sender tail follower"),
    _set("target tgt dst dest destination to sink receiver recipient head followee"),
)
_PAIRS = (_DIRECTED, *((_set(u), _set(v)) for u, v in [
    ("u", "v"), ("left", "right"), ("row", "col column"), ("parent", "child"), ("home", "away"), ("i", "j"),
]))  # fmt: skip
_NUMBERED = tuple((_set(u), _set(v)) for u, v in [("1", "2"), ("a", "b"), ("start", "end")])
_KEYS = _set("id uuid guid key")
_FILLERS = _KEYS | _set("node vertex name idx index code no number")
_RECORDS = _set("edge event offer record row transaction txn tx match bid message link pair log entry line")
_WEIGHTS = _set(
    "weight wt wgt score cost price fare rating value val distance dist amount amt profit revenue utility "
    "benefit gain reward payoff similarity sim affinity strength preference fit quality probability prob "
    "count frequency freq quantity qty length duration bid fee margin confidence relevance compatibility"
)
_COSTS = _set("cost distance dist duration km mile meter metre minute second eta delay latency penalty")
_WEIGHT_LABEL = re.compile(r"weight = ('[^']*'|[^,;]*)")  # in what `columns.describe` writes
_TIMES = _set("timestamp ts date datetime epoch unixtime unixts created updated modified")
_UNITS = _set("s ms us ns sec secs seconds millis utc unix iso local")
_CATEGORIES = _set("first second third choice year month week day zip").union(*_DIRECTED)
_REMARKS = _set("label type kind note notes comment description status category color colour tag currency")
_INDEX = re.compile(
    r"unnamed[:_ .]*\d+(\.\d+)?|\.\.\.\d+|level_\d+|__index_level_\d+__|index|row[_ .]?n[a-z]*|#"
)
_PARTIES = _LEFT_PARTIES | _RIGHT_PARTIES
_BEFORE_ID = _PARTIES.union(_RECORDS, *_DIRECTED)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+|\d+")
_LONGEST_NAME = 200


def _words(name: str) -> list[str]:
    """The words of a field's own name, after those of its parent if it is only `id` or the like."""
    words: list[str] = []
    for part in reversed(name[-_LONGEST_NAME:].split(".")):
        found = []
        for word in map(str.casefold, _WORD.findall(part)):
            found += [word[:-2], "id"] if word.endswith("id") and word[:-2] in _BEFORE_ID else [word]
        words = found + words
        if any(word not in _FILLERS | _UNITS and not word.isdigit() for word in words):
            break
    return words


def _subject(words: list[str]) -> str:
    """The last word that says what is named."""
    plain = [word for word in words if not word.isdigit() and word not in ("a", "b")]
    return next((word for word in reversed(plain) if word in _PARTIES or word not in _FILLERS), "")


def meaning(name: str) -> Meaning:
    """What a column's name says that it holds."""
    words, folded = _words(name), name.strip().casefold()
    if _INDEX.fullmatch(folded):
        return Meaning.INDEX
    if not words:
        return Meaning.UNKNOWN
    subject = _subject(words)
    if re.fullmatch(r"X(\.\d+)?|idx|[Nn]o\.?", name.strip()):
        return Meaning.RECORD
    if words[-1] in _KEYS:
        if subject in _PARTIES:
            return Meaning.PARTY
        return Meaning.RECORD if not subject or subject in _RECORDS | _WEIGHTS else Meaning.KEY
    last = next((word for word in reversed(words) if word not in _UNITS), "")
    if last in _TIMES or words[0] in ("date", "timestamp") or (len(words) > 1 and last in ("at", "stamp")):
        return Meaning.TIME
    if last == "time":
        return Meaning.TIME if words == ["time"] else Meaning.TIME_OR_DURATION
    if subject in _PARTIES:
        return Meaning.PARTY
    if subject in _REMARKS:
        return Meaning.REMARK
    if words == ["w"] or any(word.removesuffix("s") in _WEIGHTS for word in words):
        return Meaning.WEIGHT
    return Meaning.CATEGORY if subject in _CATEGORIES else Meaning.UNKNOWN


def end_of(name: str) -> End | None:
    """Which end of an edge a name such as source, dst_id, node1 or userB stands for."""
    words = _words(name)
    for family, sides in enumerate((*_PAIRS, *_NUMBERED)):
        for side, marks in enumerate(sides):
            stem = [word for word in words if word not in marks]
            if len(stem) != len(words) - 1 or (sides in _NUMBERED and not stem):
                continue
            if all(word in _FILLERS or word in _PARTIES for word in stem):
                return End((str(family), *stem), side)
    return None


def side_of(name: str) -> int | None:
    """0 for a party that is usually the left side, such as a driver, and 1 for one such as a rider."""
    subject = _subject(_words(name))
    return 0 if subject in _LEFT_PARTIES else 1 if subject in _RIGHT_PARTIES else None


def cost_column(detected: Iterable[str]) -> str | None:
    """The label of a column of weights, in a log's report of its columns, that is named like a cost."""
    for label in (label for line in detected for label in _WEIGHT_LABEL.findall(line)):
        words = _words(label)
        if (
            any(word.removesuffix("s") in _COSTS for word in words)
            or meaning(label) is Meaning.TIME_OR_DURATION
        ):
            return label
    return None


def names_an_id(name: str) -> bool:
    """Whether it is a usual name for a column of ids. With a digit, as in worker1, it may be an id itself."""
    usual = end_of(name) is not None or meaning(name) in (Meaning.PARTY, Meaning.KEY)
    return usual and not any(map(str.isdigit, name))
