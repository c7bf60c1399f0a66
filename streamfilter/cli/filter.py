"""`streamfilter filter`: files of ticks in, a table of estimates out."""

import functools
import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from streamfilter.atomic import STANDARD_STREAM, atomic_output
from streamfilter.cli.options import (
    HalfLife,
    Level,
    ModelFile,
    Output,
    Proposal,
    Samples,
    Seed,
    TickFiles,
    with_reader_options,
)
from streamfilter.cli.progress import ticks_with_progress
from streamfilter.files.options import ReadOptions
from streamfilter.filter import Filter
from streamfilter.model_file import load_model
from streamfilter.tables.clock import check_mode, on_clock
from streamfilter.tables.estimates import SymbolFilters, filtered, smoothed
from streamfilter.tables.plot import MOST_SYMBOLS, Plot, image_format
from streamfilter.tables.writer import table_writer

PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="PNG", help="Also draw price and velocity with their bands.")
]
Smooth = Annotated[
    bool, typer.Option("--smooth", help="Use later ticks too. This looks ahead, so do not backtest on it.")
]
Interval = Annotated[
    float | None,
    typer.Option(
        "--interval", metavar="SECONDS", help="Give a row every so many seconds, from the ticks so far."
    ),
]


@with_reader_options
def command(
    paths: TickFiles,
    reading: ReadOptions,
    output: Output = None,
    plot: PlotFile = None,
    smooth: Smooth = False,
    interval: Interval = None,
    model: ModelFile = None,
    level: Level = 0.95,
    half_life: HalfLife = None,
    samples: Samples = 100,
    proposal: Proposal = "guided",
    seed: Seed = 0,
) -> None:
    """Filter files of ticks into a table with one estimate for each."""
    from streamfilter.files.merge import find_files  # it loads Arrow, which other commands can do without

    new_filter = functools.partial(
        Filter,
        load_model(model) if model else None,
        samples=samples,
        proposal=proposal,
        level=level,
        seed=seed,
        half_life=half_life,
    )
    new_filter()  # a bad setting is refused before the file is read
    check_mode(smooth, interval)
    kind = image_format(plot) if plot else ""
    files, filters = find_files(paths), SymbolFilters(new_filter)
    title = ", ".join("standard input" if path == STANDARD_STREAM else path.name for path in paths)
    drawing = Plot(title, level, "smoothed" if smooth else "filtered") if plot else None
    rows_on_terminal = output in (None, STANDARD_STREAM) and sys.stdout.isatty()
    # Leaving by an exception removes the unfinished files.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with ExitStack() as stack:
            image = stack.enter_context(atomic_output(plot, [*files, model])) if plot else None
            write = stack.enter_context(table_writer(output, [*files, model]))
            chunks = stack.enter_context(ticks_with_progress(files, reading, bar=not rows_on_terminal))
            if interval is not None:
                results = on_clock(chunks, filters, interval)
            else:
                results = (smoothed if smooth else filtered)(chunks, filters)
            for estimates in results:
                write(estimates)
                if drawing:
                    drawing.add(estimates)
            if drawing and image:
                drawing.save(image, kind)
    except BrokenPipeError:
        _leave_closed_pipe(plot)
        return
    for note in filters.notes():
        print(note, file=sys.stderr)
    if drawing and drawing.omits_symbols:
        print(f"{plot}: only the first {MOST_SYMBOLS} symbols are drawn", file=sys.stderr)


def _leave_closed_pipe(plot: Path | None) -> None:
    """A reader such as `head` has all that it wants. Python would fail once more, flushing at exit."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if plot:
        raise OSError(f"{plot} was not drawn, because the output was closed before the last tick")
