"""Chooses a table's columns: as the user names them, else by their headers, else by their values."""

from streamfilter.errors import FileFormatError
from streamfilter.files.columns import by_name, by_shape
from streamfilter.files.columns.layout import Columns, Layout, listed
from streamfilter.files.options import NO_COLUMN, ReadOptions
from streamfilter.files.table import Column, Table, name_key


def find_layout(table: Table, file_name: str, options: ReadOptions) -> Layout:
    time = _named(table.columns, options.time_column, "--time-column", most=2)
    price = _named(table.columns, options.price_column, "--price-column", most=2)
    symbol_name = None if options.symbol_column == NO_COLUMN else options.symbol_column
    symbol = _named(table.columns, symbol_name, "--symbol-column", most=1)
    if len({*time, *price, *symbol}) < len(time + price + symbol):
        raise FileFormatError("the options name one column twice: time, price and symbol each need their own")

    def unused() -> list[Column]:
        return [column for column in table.columns if column not in time + price + symbol]

    if table.has_header:
        if not price:
            by_name.refuse_books_and_bars(table.columns)
        vendor = by_name.find_vendor(table.columns)
        time = time or by_name.find_time(unused()) or by_shape.find_time(unused())
        if options.symbol_column is None:
            symbol = by_name.find_symbol(unused())
        price = price or by_name.find_price(unused())
    elif known := by_shape.known_layout(table.columns):
        time, price, vendor = time or known.time, price or known.price, known.vendor
    else:
        if not price:
            by_shape.refuse_bars(table.columns)
        vendor = by_shape.find_vendor(table.columns, file_name)
        time = time or by_shape.find_time(unused())
        if options.symbol_column is None:
            symbol = by_shape.find_symbol([column for column in table.columns if column not in time])
        price = price or by_shape.find_price(unused(), time, symbol)
    if options.symbol_column is None and not symbol:
        by_shape.refuse_hidden_symbols(unused(), price[0])
    return Layout(time, price, symbol, vendor)


def _named(columns: list[Column], given: str | None, option: str, most: int) -> Columns:
    if given is None:
        return ()
    is_one = most == 1 or any(column.name == given for column in columns)
    parts = [given] if is_one else given.split(",", most - 1)
    return tuple(_one_named(columns, part.strip(), option) for part in parts)


def _one_named(columns: list[Column], given: str, option: str) -> Column:
    found = (
        [column for column in columns if column.name and column.name == given]
        or [column for column in columns if str(column.index + 1) == given]
        or [column for column in columns if column.key and column.key == name_key(given)]
    )
    if len(found) != 1:
        problem = "fits several columns" if found else "is not a column"
        raise FileFormatError(
            f"{option} {given!r} {problem}: give one of {listed(columns)}, "
            f"or a number from 1 to {len(columns)}"
        )
    return found[0]
