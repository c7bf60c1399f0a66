"""Chooses a table's columns: as the user names them, else by their headers, else by their values."""

from streamfilter.errors import FileFormatError
from streamfilter.files.chunks import TICK_FIELDS
from streamfilter.files.columns import by_name, by_shape, names, refusals
from streamfilter.files.columns.behaviour import mostly
from streamfilter.files.columns.layout import (
    PRICE_FIELDS,
    Columns,
    Fields,
    Layout,
    field,
    listed,
    unit_in_name,
)
from streamfilter.files.options import NO_COLUMN, ReadOptions
from streamfilter.files.sample import Column, Kind, Sample, name_key

_ORDER_ACTIONS = set("acmrfnt")  # Databento's add, cancel, modify, clear, fill and none; and its trade
_RECORD_FIELDS = ("record", "symbol", *TICK_FIELDS, "event")
_TRADE_IDS = {"tid", "tradeid", "matchid", "execid", "tradeprice"}


def find_layout(sample: Sample, file_name: str, options: ReadOptions) -> Layout:
    layout = _as_named(sample.columns, options)
    finds_price, finds_symbol = not layout.prices, options.symbol_column is None

    def unused() -> list[Column]:
        used = layout.columns
        return [column for column in sample.columns if column not in used]

    if known := _known_layout(sample, options):
        layout.vendor, layout.row_type = known.vendor, known.row_type
        layout.fields = (known.fields if finds_price else {}) | layout.fields
        layout.symbol = known.symbol if finds_symbol else layout.symbol
        if not layout.time:
            layout.time, layout.fraction = known.time, known.fraction
        return layout

    layout.row_type = _find_row_type(unused(), finds_price)
    if finds_price:
        refusals.refuse_books(sample.columns, layout)
        refusals.refuse_bars(sample.columns)
    if not layout.time:
        layout.time = by_name.find_time(unused()) or by_shape.find_time(unused(), file_name)
        find_fraction = by_name.find_fraction if sample.has_header else by_shape.find_fraction
        layout.fraction = find_fraction(unused(), layout.time[-1])
    prices: Fields = {}
    if sample.has_header:
        layout.vendor = by_name.find_vendor(sample.columns)
        if finds_symbol:
            layout.symbol, layout.contract = by_name.find_symbol(unused())
        if options.venue_column is None:
            venues = [column for column in unused() if column.filled or column.key == "venue"]
            layout.fields |= field("venue", by_name.best(venues, names.VENUE))
        if finds_price:
            prices, layout.is_price_restated = by_name.find_price(unused())
    else:
        layout.vendor = by_shape.find_vendor(sample.columns, file_name)
        if finds_symbol:
            layout.symbol = by_shape.find_symbol(sorted(unused() + layout.prices, key=lambda c: c.index))
        if finds_price:
            prices, layout.is_price_restated = by_shape.find_price(unused(), layout.time, layout.symbol)
    layout.fields |= prices
    layout.fields |= by_name.find_details(unused(), layout)
    if "price" not in layout.fields:
        layout.row_type = None
    _check(layout, unused(), options)
    return layout


def _known_layout(sample: Sample, options: ReadOptions) -> Layout | None:
    if not sample.is_record:
        return None if sample.has_header else by_shape.known_layout(sample.columns)
    fields = {column.name: column for column in sample.columns if column.name in _RECORD_FIELDS}
    if options.venue_column == NO_COLUMN:
        del fields["venue"]
    return Layout((fields.pop("time"),), symbol=(fields.pop("symbol"),), fields=fields)


def _check(layout: Layout, unused: list[Column], options: ReadOptions) -> None:
    if options.price_scale is None and layout.vendor.scale == 1 and not options.keep_suspect:
        refusals.refuse_fixed_point(layout)
    if options.symbol_column is None:
        if "bid" not in layout.fields and options.price_column is None:
            refusals.refuse_unknown_types(unused)
        refusals.refuse_hidden_symbols(unused, layout)


def _find_row_type(columns: list[Column], finds_price: bool) -> tuple[Column, dict[str, str]] | None:
    """A column that says whether a row's price is a trade's, a bid, an ask, or none of those."""
    may_be_quotes = finds_price and not any(column.key in _TRADE_IDS for column in columns)
    for column in columns:
        words, is_named = column.words, column.key in names.ROW_TYPE[0]
        if column.kind is not Kind.TEXT or words & {"buy", "sell", "s"}:
            continue
        if column.key == "action" and words <= _ORDER_ACTIONS:
            return column, {"t": "price"}
        # Letters are also the codes of venues and conditions, so they count only when all are types.
        are_letters = words <= set("tqba") and (is_named or (not column.name and "t" in words))
        types = {word: field for word, field in names.ROW_TYPES.items() if len(word) > 1 or are_letters}
        fields = {types[word] for word in words if word in types}
        if fields <= {"bid", "ask"}:  # these may instead be the sides of trades
            is_apt = is_named or not column.name or column.key.endswith(("side", "type"))
            is_type = len(fields) == 2 and may_be_quotes and is_apt
        elif fields == {"none"}:  # a user who names the price vouches for such rows
            is_type = is_named and finds_price
        else:
            is_type = is_named or (len(fields) > 1 and mostly(name_key(c) in types for c in column.filled))
        if is_type:
            return column, types
    return None


def _as_named(columns: list[Column], options: ReadOptions) -> Layout:
    time = _named(columns, options.time_column, "--time-column", most=7)
    prices = _named(columns, options.price_column, "--price-column", most=3)
    symbol = _named(columns, options.symbol_column, "--symbol-column", most=len(columns))
    venue = _named(columns, options.venue_column, "--venue-column", most=1)
    if len({*time, *prices, *symbol, *venue}) < len(time + prices + symbol + venue):
        raise FileFormatError("the options name one column twice: each needs its own")
    layout = Layout(time, symbol=symbol, fields=dict(zip(PRICE_FIELDS, prices, strict=False)))
    if len(prices) == 2:
        refusals.refuse_unlike_sides(*prices)
        layout.fields = by_shape.as_quote(*prices)
    layout.fields |= field("venue", venue)
    # A last part is a fraction of a second if the parts before it already give the second.
    *before, last = time or columns[:1]
    is_whole_time = len(before) == 1 and before[0].kind in (Kind.STAMP, Kind.CLOCK, Kind.UNIX)
    has_second = is_whole_time or len(before) in (2, 4, 6)  # a clock, or its three parts, after the date
    if has_second and by_shape.is_fraction(last, 9) and "%" not in (options.time_format or ""):
        layout.time, layout.fraction = tuple(before), (last, unit_in_name(last) or by_shape.digits_of(last))
    return layout


def _named(columns: list[Column], given: str | None, option: str, most: int) -> Columns:
    if given is None or (given == NO_COLUMN and option in ("--symbol-column", "--venue-column")):
        return ()
    parts = [given] if any(column.name == given for column in columns) else given.split(",", most - 1)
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
