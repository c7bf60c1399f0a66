"""The library's functions on whole tables: read one, filter it, and draw it.

They import pandas and Arrow when called, since the rest of the library can do without them.
"""

import functools
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
import numpy as np

from streamfilter.errors import FileFormatError, ParameterError
from streamfilter.files.chunks import UNIX_1973, join, length, take
from streamfilter.files.options import ReadOptions
from streamfilter.filter import Filter
from streamfilter.inference.estimate import Prediction
from streamfilter.inference.ticks import Time, as_seconds, warn
from streamfilter.levy.parameters import check_count
from streamfilter.tables.clock import check_mode, on_clock
from streamfilter.tables.estimates import SymbolFilters
from streamfilter.tables.plot import MOST_SYMBOLS, Plot

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_UNIX_2255 = 9e9  # about the last that datetimes in nanoseconds can hold


def read_ticks(path: str | os.PathLike[str], **options: Any) -> "pd.DataFrame":
    """Read any tick file as `streamfilter filter` does, into a table that `filter_table` takes.

    `options` are the command's, such as `price_column="last"` or `zone="America/New_York"`. Times are
    datetimes in UTC, or seconds if the file counts from an unstated start. Skipped rows are counted in a
    warning, and `attrs["notes"]` says how the file was read.
    Raises FileFormatError, with the options to give, if the file is ambiguous.
    """
    import pandas as pd

    from streamfilter.files.reader import read_chunks
    from streamfilter.tables.frames import as_datetimes

    columns = {name: str(value) for name, value in options.items() if name.endswith("_column") and value}
    try:
        reading = msgspec.convert(options | columns, ReadOptions)
    except msgspec.ValidationError as error:
        raise ParameterError(f"read_ticks: {error}") from None
    file = Path(path).expanduser()
    notes: list[str] = []
    try:
        ticks = pd.DataFrame(join(read_chunks(file, reading, notes.append)), copy=False)
    except FileFormatError as error:
        hint = ' (in Python, --price-column 2 is price_column="2", and so on)' if " --" in str(error) else ""
        raise FileFormatError(f"{error}{hint}") from None
    if ticks["time"].between(UNIX_1973, _UNIX_2255).all():
        ticks["time"] = pd.to_datetime(as_datetimes(ticks["time"].to_numpy()), utc=True)
    ticks.attrs["notes"] = notes
    for note in notes:
        if note.startswith(f"{file}: skipped"):
            warn(note)
    return ticks


def filter_table(
    table: Any,
    *,
    smooth: bool = False,
    interval: float | None = None,
    workers: int | None = None,
    **settings: Any,
) -> Any:
    """Filter a pandas, polars or Arrow table of ticks, each symbol apart, into a table of the same kind.

    The table has a time, as a column or an index, and any of `symbol` and the arguments of `Filter.update`.
    The result has the same rows and index. A row with no time, symbol or price is counted in a warning, and
    has no estimate. `smooth` gives `Filter.smooth`'s estimates, which look ahead. `interval` gives instead a
    prediction every so many seconds. Symbols are shared among `workers` threads, by default one for each
    core, with the same bits. `settings` are those of `Filter`.
    """
    from streamfilter.tables.frames import UserTable, usable_ticks

    check_mode(smooth, interval)
    new_filter = functools.partial(Filter, **settings)
    new_filter()  # a bad setting is refused before any work
    filters = SymbolFilters(new_filter, None if workers is None else check_count("workers", workers, 1))
    given = UserTable(table)
    ticks, is_tick = usable_ticks(given)
    if interval is not None:
        result = given.on_new_rows(join(on_clock([ticks], filters, interval)))
    else:
        is_tick[is_tick] = is_taken = filters.admit(ticks, length(ticks))
        ticks = take(ticks, is_taken)
        result = given.on_same_rows(
            filters.smooth(ticks, length(ticks)) if smooth else filters.run(ticks), is_tick
        )
    for note in filters.notes():
        warn(note)
    return result


def plot_estimates(
    estimates: Any, *, start: Time | str | None = None, end: Time | str | None = None, level: float = 0.95
) -> "Figure":
    """Draw price and velocity with their bands, for the first four symbols, and return the figure.

    `estimates` come from `filter_table`, `Filter.run` or `Filter.smooth`. `start` and `end` are Unix seconds,
    datetimes or text such as "2024-03-14 13:30", in UTC unless they state a zone. `level` labels the bands.
    """
    import pandas as pd

    from streamfilter.tables.frames import UserTable

    table = UserTable(estimates)
    rows = table.columns(["symbol", "observed", "stray", "status", *Prediction.__struct_fields__])
    if missing := [name for name in Prediction.__struct_fields__ if name not in rows]:
        raise ParameterError(f"the table has no `{missing[0]}`: plot the estimates that filter_table returns")
    times, is_shown = rows["time"], ~np.isnan(rows["price"])
    for bound, side in ((start, np.greater_equal), (end, np.less_equal)):
        if bound is not None:
            is_shown &= side(times, as_seconds(pd.Timestamp(bound) if isinstance(bound, str) else bound))
    if not is_shown.any():
        span = pd.to_datetime(pd.Series(times), unit="s").agg(["min", "max"]).dt.floor("s")
        raise ParameterError(
            f"no estimate lies between start and end: they run from {span['min']} to {span['max']} UTC"
        )
    plot = Plot("", level, "estimate")
    plot.add(take(rows, is_shown))
    if plot.omits_symbols:
        warn(f"only the first {MOST_SYMBOLS} symbols are drawn: select the rows of others to see them")

    from matplotlib import pyplot

    return plot.draw(pyplot.figure())
