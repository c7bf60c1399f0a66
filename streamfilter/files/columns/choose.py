"""Chooses a table's columns: as the user names them, else as its vendor lays them out, else by score."""

import dataclasses

from streamfilter.errors import FileFormatError
from streamfilter.files.columns import behaviour, refusals, row_types, scores, stamps
from streamfilter.files.columns.instruments import correct_symbol, named_symbol
from streamfilter.files.columns.layout import (
    PRICE_FIELDS,
    Columns,
    Fields,
    Layout,
    ambiguity,
    listed,
)
from streamfilter.files.columns.vendors import known_layout
from streamfilter.files.options import NO_COLUMN, ReadOptions
from streamfilter.files.sample import Column, Sample
from streamfilter.ticks.names import RESTATED_PRICE, name_key

_LEAST_FIT = 0.3  # of a price that no name vouches for


def find_layout(sample: Sample, options: ReadOptions) -> Layout:
    known = known_layout(sample)
    layout = _as_named(sample.columns, options, known)
    if known.time:
        return layout
    finds_price = not layout.prices

    def unused() -> list[Column]:
        used = layout.columns
        return [column for column in sample.columns if column not in used]

    layout.row_type = row_types.find_row_type(unused(), finds_price)
    if finds_price:
        row_types.refuse_books(sample.columns, layout)
        refusals.refuse_bars(sample.columns)
    if not layout.time:
        layout.time, layout.fraction = stamps.find_time(unused(), sample)
    if options.symbol_column is None:
        layout.symbol = named_symbol(unused(), sample)
    if options.venue_column is None:
        layout.fields |= _first({"venue": scores.named(unused(), scores.VENUE)})
    if finds_price:
        layout.fields |= _find_prices(unused(), layout)
    owners = {"time", *layout.fields} - ({"price"} if layout.is_price_restated else set())
    for owner, details in scores.DETAILS.items():
        if owner in owners:
            layout.fields |= _first({name: scores.named(unused(), role) for name, role in details.items()})
    if "price" not in layout.fields:
        layout.row_type = None
    if options.price_scale is None and layout.vendor.scale == 1 and not options.keep_suspect:
        refusals.refuse_fixed_point(layout)
    if options.symbol_column is None and options.price_column is None and "bid" not in layout.fields:
        row_types.refuse_unknown_types(unused())
    if options.symbol_column != NO_COLUMN:
        correct_symbol(layout, unused(), sample, options)
    if options.time_column is None:
        refusals.refuse_lost_clock(layout)
    return layout


def _first(found: dict[str, list[Column]]) -> Fields:
    return {name: columns[0] for name, columns in found.items() if columns}


def _find_prices(columns: list[Column], layout: Layout) -> Fields:
    """The sides of the quote by their names, and then the best of the rest as the price."""
    sides = {name: scores.named(columns, role) for name, role in scores.SIDES.items()}
    rivals = any(len(found) > 1 for found in sides.values())
    is_quoted = any(any(column.numbers) for found in sides.values() for column in found)
    rest = [column for column in columns if column not in sides["bid"] + sides["ask"]]
    prices = scores.named(rest, scores.TRADE if is_quoted else scores.PRICE)
    if rivals and not prices:
        raise ambiguity("price", sides["bid"] + sides["ask"], [*_first(sides).values()])
    quote = {} if rivals else _first(sides)
    if is_quoted and quote and prices and scores.has_name(prices[0], RESTATED_PRICE):
        layout.is_price_restated, prices = True, prices[:1]
    if len(prices) > 1:
        is_quote = len(prices) == 2 and _is_quote(prices)
        raise ambiguity("price", prices, prices if is_quote else prices[:1])
    return quote | _first({"price": prices}) if prices or is_quoted else quote | _by_values(columns, layout)


def _is_quote(pair: list[Column]) -> bool:
    return behaviour.are_close(*pair) and (behaviour.is_below(*pair) or behaviour.is_below(*pair[::-1]))


def _by_values(columns: list[Column], layout: Layout) -> Fields:
    """The column that moves most like a price. With no header, those close to it are its quote."""
    symbols = layout.symbol[0].cells if layout.symbol else ()
    usual = next((c for c in columns if c.is_numeric and c.index > layout.time[-1].index), None)

    def fit(column: Column) -> float | None:
        """A number that stands still is more likely a lot or a code, unless it stands where prices do."""
        found = scores.price_fit(column, symbols)
        is_still = len(set(filter(None, column.numbers))) == 1
        return found / 4 if found and is_still and column is not usual else found

    scored = scores.ranked(columns, scores.PRICE._replace(fit=fit))
    best = next(iter(scored), None)
    if best is None:
        raise FileFormatError(
            f"no column is a price (the others are {listed(columns) or 'none'}): if one is, name it with "
            "--price-column, and if the price is a ratio of two, add it as a column"
        )
    candidates = sorted(scored, key=lambda column: column.index)
    close = [column for column in candidates if column is best or behaviour.are_close(best, column)]
    is_alone = set(scores.leaders(scored)) <= set(close)
    is_clear = len(scored) == 1 or (is_alone and scored[best].fit >= _LEAST_FIT)
    is_quote = len(close) == 2 and (_is_quote(close) or close == candidates[:2])
    if is_clear and len(close) == 1:
        return {"price": best}
    if is_clear and is_quote and not best.name:
        return _as_quote(*close)
    if is_clear and len(close) == 3 and not best.name:
        # A trade comes before the quote that it met. After a quote comes the last trade, however old.
        layout.is_price_restated = behaviour.is_below(*close[:2])
        if layout.is_price_restated != behaviour.is_below(*close[1:]):
            order = ("bid", "ask", "price") if layout.is_price_restated else PRICE_FIELDS
            return dict(zip(order, close, strict=True))
    likeliest = [] if scored[best].fit < _LEAST_FIT else close if is_quote else close[:1]
    raise ambiguity("price", candidates, likeliest)


def _as_quote(first: Column, second: Column) -> Fields:
    is_reversed = sum((a > b) - (a < b) for a, b in behaviour.pairs(first, second)) > 0
    return {"bid": second, "ask": first} if is_reversed else {"bid": first, "ask": second}


def _as_named(columns: list[Column], options: ReadOptions, known: Layout) -> Layout:
    """The known layout, with the user's choices in place of its own."""
    time = _named(columns, options.time_column, "--time-column", most=7)
    prices = _named(columns, options.price_column, "--price-column", most=3)
    symbol = _named(columns, options.symbol_column, "--symbol-column", most=len(columns))
    venue = _named(columns, options.venue_column, "--venue-column", most=1)
    if len({*time, *prices, *symbol, *venue}) < len(time + prices + symbol + venue):
        raise FileFormatError("the options name one column twice: each needs its own")
    layout = dataclasses.replace(
        known, fields=dict(zip(PRICE_FIELDS, prices, strict=False)) or {**known.fields}
    )
    if len(prices) == 2:
        refusals.refuse_unlike_sides(*prices)
        layout.fields = _as_quote(*prices)
    if time:
        layout.time, layout.fraction = stamps.split_fraction(time, options.time_format)
    if options.symbol_column is not None:
        layout.symbol = symbol
    if options.venue_column is not None:
        layout.fields = {name: c for name, c in layout.fields.items() if name != "venue"}
        layout.fields |= _first({"venue": list(venue)})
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
