"""What a tick's numbers, side and venue may be, and how "absent" may be written."""

from decimal import Decimal
from math import nan
from numbers import Real
from typing import Literal, TypeAlias

Side: TypeAlias = Literal["buy", "sell"]

LARGEST_VALUE = 1e50
"""The largest price or size. Its squares and cubes stay far inside float64."""

NULLS = ("", "-", "nan", "na", "n/a", "#n/a", "<na>", "null", "none", "\\n")
"""What programs write for a missing number, in lower case."""

# Databento writes A for a seller, who hits the bid from the ask's side.
_SIDE_WORDS: dict[str, Side] = {
    **dict.fromkeys(("buy", "b", "buyer"), "buy"),
    **dict.fromkeys(("sell", "s", "seller", "a"), "sell"),
}
_SIGNS: dict[float, Side] = {1: "buy", -1: "sell"}
_BUYER_WAS_MAKER: dict[str, Side] = {"true": "sell", "false": "buy"}


def read_number(value: object) -> float:
    """A number of any type, or the text of one. NaN for anything else."""
    if type(value) in (str, int) or (type(value) is not bool and isinstance(value, Real | Decimal | str)):
        try:
            return float(value)  # type: ignore[arg-type]
        except (ValueError, OverflowError):
            pass
    return nan


def is_absent(value: object) -> bool:
    """Whether it says "none", as None, NaN and the words in NULLS do."""
    if isinstance(value, str):
        return value.strip().lower() in NULLS
    if isinstance(value, Decimal):
        return value.is_nan()
    return value is None or (isinstance(value, Real) and value != value)


def read_size(value: object) -> float | None:
    """None if it is no size. A minus sign is ignored, since some feeds give one to a sale."""
    size = abs(value if type(value) is float else read_number(value))
    return size if size <= LARGEST_VALUE else None


def read_side(value: object, key: str = "side") -> Side | None:
    """The aggressor's side, from a word or from ±1. `key` is the field's name, as `name_key` spells it."""
    if key == "isbuyermaker":
        return _BUYER_WAS_MAKER.get(str(value).strip().lower())
    word = value.strip().lower() if isinstance(value, str) else ""
    if key == "s":  # It is as often the symbol, and A, B and S are all stocks.
        return _SIDE_WORDS.get(word) if len(word) > 1 else None
    # As a `type`, 1 is as often the code for a sale.
    return _SIDE_WORDS.get(word) or (None if key == "type" else _SIGNS.get(read_number(value)))


def read_label(value: object) -> str | None:
    """A symbol or a venue. Some vendors number them, and a column with gaps holds the numbers as floats."""
    if isinstance(value, str):
        return str(value) or None
    if type(value) is int:
        return str(value)
    number = read_number(value)
    return str(int(number)) if number.is_integer() else None
