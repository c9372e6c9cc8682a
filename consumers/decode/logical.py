"""Decimals, dates and times, from the numbers and bytes that Avro, Protobuf and Connect store for them.

Nothing here raises. What cannot be converted becomes a ValueError in place of the value, which makes a
bad record only if that field is used.
"""

from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MAX_DECIMAL_BYTES = 512  # conversion to decimal digits takes quadratic time


def scaled(unscaled: object, scale: object) -> Decimal | ValueError:
    """The decimal whose digits are a big-endian integer in two's complement."""
    if type(scale) is not int or abs(scale) > 2**31 or not isinstance(unscaled, bytes):
        return ValueError("a decimal without a valid scale")
    if len(unscaled) > _MAX_DECIMAL_BYTES:
        return ValueError(f"a decimal of more than {_MAX_DECIMAL_BYTES} bytes")
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}E{-scale}")


def moment(microseconds: int) -> datetime | ValueError:
    """The time so long after the start of 1970, in UTC."""
    try:
        return _EPOCH + timedelta(microseconds=microseconds)
    except OverflowError:
        return ValueError("outside the years 1 to 9999")


def day(days: int) -> date | ValueError:
    """The date so long after the start of 1970."""
    start = moment(days * 86_400_000_000)
    return start.date() if isinstance(start, datetime) else start
