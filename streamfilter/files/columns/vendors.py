"""Knows the vendors whose files have conventions that they do not state, by their header or their shape."""

import re

from streamfilter.files.cells.calendar import GIGA
from streamfilter.files.chunks import TICK_FIELDS
from streamfilter.files.columns.behaviour import are_close, is_bar
from streamfilter.files.columns.layout import Layout, Vendor
from streamfilter.files.columns.scores import ANY_PRICE
from streamfilter.files.sample import Column, Kind, Sample

# Shapes are spelt in the letters of Kind. Binance's ids are large enough to pass for Unix times.
_BINANCE = (
    (r"[NUD]NNNUFF?", "Binance trades", 4, {"price": 1, "size": 2, "side": 5}),
    (r"[NUD]NN[NUD][NUD]UFF?", "Binance aggregate trades", 5, {"price": 1, "size": 2, "side": 6}),
    (r"[NUD]NNNNUU", "Binance best quotes", 5, {"bid": 1, "bid_size": 2, "ask": 3, "ask_size": 4}),
)
_RECORD_FIELDS = ("record", "symbol", *TICK_FIELDS, "event")
_METATRADER = Vendor("MetaTrader", is_metatrader=True)


def shape_of(columns: list[Column]) -> str:
    return "".join(column.kind.value for column in columns).rstrip(Kind.EMPTY.value)


def known_layout(sample: Sample) -> Layout:
    """As much of the layout as the vendor settles: often nothing, and all where values could not tell."""
    columns, shape = sample.columns, shape_of(sample.columns)
    if sample.is_record:
        fields = {column.name: column for column in columns if column.name in _RECORD_FIELDS}
        return Layout((fields.pop("time"),), symbol=(fields.pop("symbol"),), fields=fields)
    if sample.has_header:
        return Layout(vendor=_by_header(columns))

    def layout(vendor: Vendor, time: int, places: dict[str, int]) -> Layout:
        fields = {name: columns[place] for name, place in places.items()}
        return Layout((columns[time],), fields=fields, vendor=vendor)

    for pattern, name, time, places in _BINANCE:
        if re.fullmatch(pattern, shape):
            return layout(Vendor(name, side_key="isbuyermaker"), time, places)
    is_ninja = shape == "TNNNN" and re.fullmatch(r"\d{8} \d{6}( \d{7})?", columns[0].filled[0])
    if is_ninja and are_close(*columns[1:3]) and are_close(*columns[2:4]) and not is_bar(columns[1:5]):
        return layout(Vendor("NinjaTrader", "UTC"), 0, {"price": 1, "bid": 2, "ask": 3, "size": 4})
    if shape == "SNTNNN" and columns[0].words == {"l1"}:
        replay = layout(Vendor("NinjaTrader's market replay"), 2, {"price": 4, "size": 5})
        replay.fraction = columns[3], 7
        replay.row_type = columns[1], {"0": "ask", "1": "bid", "2": "price"}
        return replay
    return Layout(vendor=_by_shape(columns, shape, sample.name))


def _by_header(columns: list[Column]) -> Vendor:
    keys = {column.key for column in columns}
    is_export = any(column.name.upper() == "<BID>" for column in columns)
    if {"bid", "ask"} <= keys and (is_export or "timemsc" in keys or {"flags", "last"} <= keys):
        return _METATRADER
    if {"tsevent", "rtype", "publisherid"} <= keys:
        # Unless asked for pretty prices, it counts billionths.
        numbers = (number for c in columns if c.key in ANY_PRICE for number in c.numbers if number)
        return Vendor("Databento", scale=GIGA if all(n % 1000 == 0 or n > 1e18 for n in numbers) else 1.0)
    return Vendor()


def _by_shape(columns: list[Column], shape: str, file_name: str) -> Vendor:
    if shape == "STNN" and re.match(r"\d{8} \d\d:", columns[1].filled[0]):
        return Vendor("TrueFX", "UTC")
    if shape.startswith("DCNN") and re.fullmatch(r"\d{4}\.\d\d\.\d\d", columns[0].filled[0]):
        return _METATRADER
    # HistData's NinjaTrader files differ from NinjaTrader's own in having no volume.
    stamp = columns[0].filled[0] if re.fullmatch("TNN+", shape) else ""
    is_ninja = re.fullmatch(r"\d{8} \d{6}", stamp) and not any(columns[len(shape) - 1].numbers)
    is_named = re.search(r"histdata|DAT_(ASCII|NT|MT|MS)_", file_name, re.IGNORECASE)
    if is_named or is_ninja or re.fullmatch(r"\d{8} \d{9}", stamp):
        return Vendor("HistData", "UTC-5")
    return Vendor()
