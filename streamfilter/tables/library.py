"""The library's functions on whole tables: read one, filter it, and draw it.

They import pandas and Arrow when called, since the rest of the library can do without them.
"""

import copy
import functools
import math
import os
import re
from collections.abc import Callable, Iterable, MutableMapping
from typing import TYPE_CHECKING, Any, TypeVar

import msgspec
import numpy as np

from streamfilter.errors import FileFormatError, ParameterError, StreamfilterError, TickError
from streamfilter.files.chunks import Chunk, by_symbol, join, length, take
from streamfilter.files.options import ReadOptions
from streamfilter.filter import Filter, zeros_of
from streamfilter.inference.estimate import Estimate, Prediction
from streamfilter.inference.ticks import Time, as_seconds, warn
from streamfilter.levy.parameters import check_count
from streamfilter.tables.clock import check_mode, on_clock
from streamfilter.tables.estimates import SymbolFilters
from streamfilter.tables.plot import MOST_SYMBOLS, Plot
from streamfilter.ticks.placeholders import Zeros

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from streamfilter.tables.frames import UserTable

FilePath = str | os.PathLike[str]
Result = TypeVar("Result")


def read_ticks(path: FilePath | Iterable[FilePath], **options: Any) -> "pd.DataFrame":
    """Read any tick files as `streamfilter filter` does, into a table that `filter_table` takes.

    `path` is a file, a folder, a pattern such as "ticks/*.csv", or a list of those, merged by time.
    `options` are the command's, such as `price_column="last"` or `zone="America/New_York"`. Times are
    datetimes in UTC, or seconds if the file counts from an unstated start. Skipped rows are counted in a
    warning, and `attrs["notes"]` says how each file was read.
    Raises FileFormatError, with the options to give, if a file is ambiguous.
    """
    import pandas as pd

    from streamfilter.files.merge import read_merged
    from streamfilter.tables.frames import as_datetimes

    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if not paths:
        raise ParameterError("read_ticks: the list of files is empty")
    reading = _read_options("read_ticks", options)
    columns, notes = _noted(lambda notes: join(read_merged(paths, reading, notes.append)), FileFormatError)
    ticks = pd.DataFrame(columns | {"time": as_datetimes(columns["time"])}, copy=False)
    if ticks["time"].dtype.kind == "M":
        ticks["time"] = ticks["time"].dt.tz_localize("UTC")
    ticks = ticks.drop(columns=[name for name in ticks if name != "event" and ticks[name].isna().all()])
    ticks.attrs["notes"] = notes
    return ticks


def filter_table(
    table: Any,
    *,
    smooth: bool = False,
    interval: float | None = None,
    workers: int | None = None,
    filters: MutableMapping[Any, Filter] | None = None,
    **settings: Any,
) -> Any:
    """Filter a pandas, polars or Arrow table of ticks, each symbol apart, into a table of the same kind.

    Its columns are found as a file's are. The result has the same rows and index, and a row with no tick
    is counted in a warning and has no estimate. A list of tables is merged by time, and gives a row for each
    tick. `smooth` gives `Filter.smooth`'s estimates, which look ahead. `interval` gives instead a prediction
    every so many seconds. Symbols are shared among `workers` threads, by default one for each core, with the
    same bits. `filters` is a dict of symbol to `Filter`, or of None to `Filter` for a table with no symbols:
    those go on from where they are, and new symbols are added. `settings` are the options of `read_ticks`,
    and those of `Filter` for new symbols.
    """
    from streamfilter.tables.frames import UserTable

    check_mode(smooth, interval)
    reading = {name: settings.pop(name) for name in ReadOptions.__struct_fields__ if name in settings}
    options, new_filter = _read_options("filter_table", reading), functools.partial(Filter, **settings)
    new_filter()  # a bad setting is refused before any work
    filters = {} if filters is None else filters
    workers = None if workers is None else check_count("workers", workers, 1)
    running = SymbolFilters(new_filter, workers, filters)
    is_list = isinstance(table, list | tuple) and len(table) > 0
    tables = list(map(UserTable, table if is_list else [table]))
    (ticks, given), _ = _noted(lambda notes: _ticks_of(tables, options, filters, notes), TickError)
    if interval is not None:
        rows = join(on_clock([ticks], running, interval))
        result = given.on_new_rows(take(rows, np.argsort(rows["time"], kind="stable")))
    else:
        if not (is_taken := running.admit(ticks, length(ticks))).all():
            ticks = take(ticks, is_taken)
        if not length(ticks):
            raise TickError("; ".join(["no tick is left", *running.notes()]))
        estimates = running.smooth(ticks, length(ticks)) if smooth else running.run(ticks)
        result = given.on_new_rows(estimates) if is_list else given.on_same_rows(estimates, ticks["line"])
    for note in running.notes():
        warn(_in_python(note))
    return result


def _ticks_of(
    tables: list["UserTable"], options: ReadOptions, filters: MutableMapping[Any, Filter], notes: list[str]
) -> tuple[Chunk, "UserTable"]:
    """The ticks that these filters are to take, and the first table that has any."""
    from streamfilter.files.findings import Caution, Findings, NoRowsError
    from streamfilter.files.merge import merged, one_instrument
    from streamfilter.files.screen import screen_prices

    inputs, findings = {}, Findings("position")
    for number, table in enumerate(tables, 1):
        label = f"table {number}" if len(tables) > 1 else "the table"
        try:
            inputs[label] = table, table.ticks(options, label, notes.append)
        except NoRowsError as error:
            notes.append(Caution(error))
    if not inputs:
        raise FileFormatError("there are no ticks")
    first, ticks = next(iter(inputs.values()))
    if len(tables) > 1:
        ticks = join(one_instrument(merged({name: [own] for name, (_, own) in inputs.items()}), options))
    _check_filters(filters, ticks)

    def zeros(symbol: Any) -> Zeros:
        return copy.copy(zeros_of(filters[symbol])) if symbol in filters else Zeros()

    ticks = ticks if options.keep_suspect else join(screen_prices([ticks], findings, zeros))
    findings.tell(notes.append)
    if not ticks:
        raise FileFormatError("there are no ticks, only placeholders")
    return ticks, first


def _check_filters(filters: MutableMapping[Any, Filter], ticks: Chunk) -> None:
    if not isinstance(filters, MutableMapping) or not all(isinstance(f, Filter) for f in filters.values()):
        raise ParameterError("filters must be a dict of symbol to Filter, which may be empty")
    if len(set(map(id, filters.values()))) < len(filters):
        raise ParameterError("two symbols share one Filter: each needs its own")
    if filters and "symbol" not in ticks and None not in filters:
        raise ParameterError("the table has no symbols: add a `symbol` column, or give filters={None: yours}")
    for symbol, rows in by_symbol(ticks) if filters else ():
        latest = filters[symbol].time if symbol in filters else None
        if count := np.count_nonzero(ticks["time"][rows] < (-math.inf if latest is None else latest)):
            warn(f"the filter of {symbol!r} is already past {count:,} of its ticks: were they given twice?")


def _read_options(caller: str, options: dict[str, Any]) -> ReadOptions:
    columns = {name: str(value) for name, value in options.items() if name.endswith("_column") and value}
    try:
        return msgspec.convert(options | columns, ReadOptions)
    except msgspec.ValidationError as error:
        raise ParameterError(f"{caller}: {error}") from None


def _noted(read: Callable[[list[str]], Result], refusal: type[StreamfilterError]) -> tuple[Result, list[str]]:
    """What `read` gives, and the notes that it adds. Cautions become warnings, or part of the `refusal`."""
    from streamfilter.files.findings import Caution

    notes: list[str] = []
    try:
        result = read(notes)
    except FileFormatError as error:
        cautions = (note for note in notes if isinstance(note, Caution))
        raise refusal(_in_python("; ".join([str(error), *cautions]))) from None
    for note in notes:
        if isinstance(note, Caution):
            warn(_in_python(note))
    return result, list(map(str, notes))


def _in_python(message: str) -> str:
    """The reader's messages name the command's flags, so the first of them is also spelt as an argument."""
    flag = re.search(r"(?<=[ (])--([a-z-]+)(?: (none|\d[\d,-]*\b))?", message)
    if not flag:
        return message
    name = flag[1].replace("-", "_")
    value = {"keep_suspect": "True", "price_scale": flag[2]}.get(name, flag[2] and f'"{flag[2]}"') or "..."
    return f"{message} (in Python, {name}={value})"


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
    rows = table.columns(["observed", "stray", "status", *Prediction.__struct_fields__[1:]])
    if missing := [name for name in Prediction.__struct_fields__[1:] if name not in rows]:
        raise ParameterError(f"the table has no `{missing[0]}`: plot the estimates that filter_table returns")
    ignored = {*Estimate.__struct_fields__, "seq"} - {"time", "price"}
    options = ReadOptions(keep_suspect=True)
    ticks, _ = _noted(lambda _: table.ticks(options, "the table", lambda _: None, ignored), TickError)
    rows = take(rows, ticks["line"]) | {name: ticks[name] for name in ("time", "symbol") if name in ticks}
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
