"""Turns a format in strptime's terms into a pattern for `dates`. Light to import, as the options are.

Patterns are in RE2's syntax, and match text in lower case.
"""

import re

from consumers.errors import InputError
from consumers.limits import MAX_TIME_BYTES

UNIX, SPREADSHEET = "%s", "spreadsheet"  # numbers: since 1970, and days since 30 December 1899

BLANK = r"[ \t\x{a0}\x{202f}]"
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?"
MONTH_NAME = r"(?P<name>[a-z]{3,9})"
HALF = r"(?P<half>[ap])\.?m\.?"
# A name, or an offset. An offset may be followed by the zone's name, which then adds nothing.
ZONE = (
    r"(?:(?P<zone>[a-z]{1,4})|(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?"
    r"(?: [a-z]{3,5}| \([a-z ]+\)|\[[a-z_/]+\])?)"
)

_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%D": "%m/%d/%y"}
_NUMBERS = {"m": "month", "d": "day", "e": "day", "H": "hour", "I": "hour", "M": "minute", "S": "second"}
_OTHERS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d\d)",
    "j": r"(?P<day_of_year>\d{3})",
    "f": r"(?P<fraction>\d+)",
    "p": HALF,
    "%": "%",
    **dict.fromkeys("bBh", MONTH_NAME),
    **dict.fromkeys("aA", WEEKDAY),
    **dict.fromkeys("zZ", ZONE),
}


def check_time_format(typed: object) -> None:
    """Refuse a format that cannot give a time."""
    if not isinstance(typed, str) or len(typed) > MAX_TIME_BYTES or not typed.isprintable():
        raise _refusal(typed, "is not a short line of text")
    if typed not in (UNIX, SPREADSHEET):
        pattern_of(typed)


def pattern_of(typed: str) -> str:
    """The pattern of a format. A number may lack its leading zero unless it touches another."""
    spelled = re.sub("%-?(.)", lambda found: _SHORTHANDS.get(f"%{found[1]}", f"%{found[1]}"), typed.strip())
    tokens = re.findall("%.?| +|.", spelled)
    codes = [token[1:] if token[0] == "%" else None for token in tokens]
    numeric = [code in (*_NUMBERS, *"Yyjf") for code in codes]
    pieces = []
    for at, (token, code) in enumerate(zip(tokens, codes, strict=True)):
        if code is None:
            pieces.append(f"{BLANK}+" if token[0] == " " else _literal(token))
        elif code in _NUMBERS:
            digits = r"\d\d" if sum(numeric[max(at - 1, 0) : at + 2]) > 1 else r"\d\d?"
            pieces.append(f"(?P<{_NUMBERS[code]}>{digits})")
        elif code in _OTHERS:
            pieces.append(_OTHERS[code])
        else:
            raise _refusal(typed, f"has {token}, which is none of %{' %'.join([*_NUMBERS, *_OTHERS])}")
    pattern = "".join(pieces)
    parts = re.findall(r"<(\w+)>", pattern.replace("<name>", "<month>").replace("of_year>", "><month><day>"))
    if len(set(parts)) < len(parts):
        raise _refusal(typed, "gives a part twice (%m is the month, and %M the minute)")
    if "year" not in parts or ("day" in parts and "month" not in parts):
        raise _refusal(typed, "lacks the year or the month (%m is the month, and %M the minute)")
    if "I" in codes and "p" not in codes:
        raise _refusal(typed, "has %I without %p, so morning and evening cannot be told apart")
    return rf"^{pattern}(?:\.0)?$"  # a whole number may have been stored as a float


def _literal(character: str) -> str:
    return rf"\x{{{ord(character.lower() if character.isascii() else character):x}}}"


def _refusal(typed: object, problem: str) -> InputError:
    return InputError(f"--time-format takes a format such as '%d/%m/%Y %H:%M', but {typed!r:.80} {problem}")
