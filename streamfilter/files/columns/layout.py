"""Which columns hold the time, the price and the symbol, and whose conventions the file follows."""

from typing import NamedTuple

from streamfilter.files.table import Column

Columns = tuple[Column, ...]


class Vendor(NamedTuple):
    """`zone` is that of the vendor's times. MetaTrader leaves out the side of a quote that has not moved."""

    name: str = ""
    zone: str | None = None
    is_metatrader: bool = False


class Layout(NamedTuple):
    """Two time columns are a date and a clock. Two price columns are the sides of a quote."""

    time: Columns
    price: Columns
    symbol: Columns
    vendor: Vendor

    @property
    def indices(self) -> list[int]:
        return [column.index for column in self.time + self.price + self.symbol]


def listed(columns: Columns | list[Column]) -> str:
    shown = [str(column) for column in columns[:12]] + ["..."] * (len(columns) > 12)
    return ", ".join(shown)
