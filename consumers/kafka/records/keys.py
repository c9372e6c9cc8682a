"""Parses a record's key, which unlike its value may be plain text."""

from contextlib import suppress

from consumers.decode.connect import unwrapped, with_decimals
from consumers.decode.json_rows import parse_record, parse_value
from consumers.kafka.records.formats import Parsers, parse_single
from consumers.kafka.records.schemas.framing import is_framed, unframed


def parse_key(key: bytes | None, parsers: Parsers | None) -> object:
    """Its object, array or text, without Connect's wrapper. None if it has none that can be read."""
    if not key:
        return None
    with suppress(ValueError, KeyError):  # the schemas of a plain log's keys are not looked up
        parsed = unwrapped(_parsed(key, parsers))
        return with_decimals(parsed) if isinstance(parsed, dict) else parsed
    with suppress(ValueError):
        return key.decode() if min(key) >= ord(" ") else None  # or else it is a binary number
    return None


def _parsed(key: bytes, parsers: Parsers | None) -> object:
    if not is_framed(key):
        return parse_value(key) if key.lstrip().startswith((b"[", b'"')) else parse_single(key, parsers)
    schema, body = unframed(key)
    if parsers is None or parsers[schema] is parse_record:
        return parse_value(body)
    return getattr(parsers[schema], "any_value", parsers[schema])(body)  # Avro may hold a bare id
