"""The options that several commands share."""

import datetime
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from streamfilter.files.options import ReadOptions

TickFiles = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Ticks as CSV, TSV, JSON, Parquet or Feather, compressed or not; - is standard input. "
        "Several files, a folder or a pattern are merged by time.",
    ),
]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        metavar="OUT",
        help="Write to this .csv, .jsonl or .parquet file, instead of CSV to standard output.",
    ),
]

_filter_option = functools.partial(typer.Option, rich_help_panel="Filter")

ModelFile = Annotated[
    Path | None,
    _filter_option("--model", metavar="FILE", help="A model file, as `streamfilter fit` writes."),
]
Level = Annotated[float, _filter_option("--level", help="Probability that a band holds its value.")]
HalfLife = Annotated[
    float | None,
    _filter_option(
        "--half-life",
        metavar="SECONDS",
        help="Half-life of the velocity, when no model is given.",
        show_default="60",
    ),
]
Samples = Annotated[int, _filter_option("--samples", help="Monte Carlo samples for each tick.")]
Proposal = Annotated[
    Literal["guided", "prior"],
    _filter_option("--proposal", help="How jumps are proposed; prior is the paper's chain."),
]
Seed = Annotated[int, _filter_option("--seed", help="The same seed and input give the same output.")]


def _reader_option(kind: Any, metavar: str | None, text: str, *flags: str, **settings: Any) -> Any:
    panel = "Reading files (found without these where possible)"
    return Annotated[
        kind, typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel, **settings)
    ]


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2013-10-07") from None


_READER_OPTIONS = {
    "time_column": _reader_option(
        str | None, "COLUMN", "A name, or a number from 1; DATE,TIME or DATE,TIME,MS joins columns."
    ),
    "price_column": _reader_option(
        str | None, "COLUMN", "A name or number; BID,ASK is a quote, and PRICE,BID,ASK both."
    ),
    "symbol_column": _reader_option(
        str | None, "COLUMN", "A name or number; A,B joins columns; none reads one series."
    ),
    "venue_column": _reader_option(
        str | None, "COLUMN", "A name or number; none takes all ticks as one venue's."
    ),
    "time_format": _reader_option(
        str | None, "FORMAT", "s, ms, us, ns, excel, day-first, month-first, or a strptime pattern."
    ),
    "zone": _reader_option(
        str | None, "ZONE", "Zone of times that state none: America/New_York, UTC-5.", "--zone"
    ),
    "date": _reader_option(
        datetime.date | None, "YYYY-MM-DD", "The day, where times count from midnight.", parser=_date
    ),
    "price_scale": _reader_option(
        float | None, "DIVISOR", "Divide prices by this: 10000 reads 1815200 as 181.52."
    ),
    "decimal": _reader_option(Literal["point", "comma"] | None, None, "The decimal mark."),
    "encoding": _reader_option(str | None, "NAME", "The text encoding: cp1251, gbk."),
    "member": _reader_option(str | None, "NAME", "The file to read in a zip archive of several."),
    "keep_suspect": _reader_option(
        bool,
        None,
        "Keep zero prices, placeholders and wild timestamps, which are otherwise skipped.",
        "--keep-suspect",
    ),
}


def with_reader_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the reader's flags. It receives them as one argument, `reading: ReadOptions`."""

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        reading = ReadOptions(**{name: arguments.pop(name) for name in _READER_OPTIONS})
        command(reading=reading, **arguments)

    own = inspect.signature(command, eval_str=True).parameters
    defaults = ReadOptions()
    parameters = [parameter for name, parameter in own.items() if name != "reading"] + [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=getattr(defaults, name), annotation=kind
        )
        for name, kind in _READER_OPTIONS.items()
    ]
    vars(gathered)["__signature__"] = inspect.Signature(parameters)
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return gathered
