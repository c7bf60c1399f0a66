"""What a user can tell the reader about a tick file."""

import codecs
import datetime
import math
import re
import zoneinfo
from typing import Literal

import msgspec

from streamfilter.errors import ParameterError

TIME_FORMATS = ("s", "ms", "us", "ns", "excel", "day-first", "month-first")
NO_COLUMN = "none"

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d\d?)(?::?([0-5]\d))?", re.IGNORECASE)


class ReadOptions(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Overrides for what the reader finds by itself. A column is a name, or a number from 1."""

    time_column: str | None = None
    price_column: str | None = None
    symbol_column: str | None = None
    venue_column: str | None = None
    time_format: str | None = None
    zone: str | None = None
    date: datetime.date | None = None
    price_scale: float | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    member: str | None = None
    keep_suspect: bool = False

    def __post_init__(self) -> None:
        if self.price_scale is not None and not 0 < self.price_scale < math.inf:
            raise ParameterError(f"the price scale must be positive and finite, not {self.price_scale}")
        if self.time_format is not None:
            _check_time_format(self.time_format)
        if self.zone is not None:
            find_zone(self.zone)
        if self.encoding is not None:
            _check_encoding(self.encoding)


def find_zone(name: str) -> datetime.tzinfo:
    """The zone of an IANA name, or of a fixed offset such as UTC-5 or +05:30."""
    try:
        if offset := _OFFSET.fullmatch(name):
            sign, hours, minutes = offset.groups("0")
            size = datetime.timedelta(hours=int(hours), minutes=int(minutes))
            return datetime.timezone(-size if sign == "-" else size)
        return datetime.UTC if name.upper() in ("UTC", "GMT", "Z") else zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ParameterError(
            f"unknown zone {name!r}: give a name such as America/New_York, or an offset such as UTC-5"
        ) from None


def _check_time_format(time_format: str) -> None:
    if time_format in TIME_FORMATS:
        return
    problem = ParameterError(
        f"unknown time format {time_format!r}: give one of {', '.join(TIME_FORMATS)}, "
        "or a strptime pattern such as '%d/%m/%Y %H:%M:%S.%f'"
    )
    if "%" not in time_format:
        raise problem
    try:
        datetime.datetime.strptime(datetime.datetime.now(datetime.UTC).strftime(time_format), time_format)
    except (ValueError, re.error):
        raise problem from None


def _check_encoding(encoding: str) -> None:
    try:
        "x".encode(codecs.lookup(encoding).name)  # str.encode refuses the codecs that are not for text
    except (LookupError, ValueError):
        raise ParameterError(f"unknown encoding {encoding!r}: give a name such as cp1251 or gbk") from None
