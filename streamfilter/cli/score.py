"""streamfilter score: how the filter forecasts a file's ticks, beside simpler forecasts."""

import sys
from collections.abc import Iterable, Iterator
from typing import Annotated

import msgspec
import typer

from streamfilter.cli.options import (
    HalfLife,
    ModelFile,
    Proposal,
    Samples,
    Seed,
    TickFiles,
    with_reader_options,
)
from streamfilter.cli.progress import ticks_with_progress
from streamfilter.errors import TickError
from streamfilter.files.chunks import Chunk, by_symbol, length, take
from streamfilter.files.options import ReadOptions
from streamfilter.filter import Filter
from streamfilter.fitting import score
from streamfilter.fitting.score import Report, Score, Scorer
from streamfilter.levy.parameters import check_count
from streamfilter.model_file import load_model
from streamfilter.tables.estimates import SymbolFilters

_JSON_VERSION = 1
_FEWEST_MISSES = 10  # expected; with fewer, a level's figures are mostly luck
_TITLES = {
    score.MODEL: "your model",
    score.SELF_CALIBRATING: "default model",
    score.GAUSSIAN: "Gaussian Kalman",
    score.VOLATILITY_BAND: "volatility band",
    score.LAST_PRICE: "last price",
}


@with_reader_options
def command(
    paths: TickFiles,
    reading: ReadOptions,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")] = False,
    warm_up: Annotated[
        int,
        typer.Option(
            "--warm-up",
            metavar="TICKS",
            help="Filter this many of each symbol's first ticks without scoring them.",
            show_default="until the filters are warm",
        ),
    ] = 0,
    model: ModelFile = None,
    half_life: HalfLife = None,
    samples: Samples = 100,
    proposal: Proposal = "guided",
    seed: Seed = 0,
) -> None:
    """Score the filter's forecasts and bands on your ticks, beside simpler forecasts."""
    check_count("--warm-up", warm_up, 0)
    fixed = load_model(model) if model else None
    filters = score.rivals(fixed, half_life=half_life, samples=samples, proposal=proposal, seed=seed)
    with ticks_with_progress(paths, reading) as chunks:
        parts = (
            (symbol, take(chunk, rows)) for chunk in _admitted(chunks) for symbol, rows in by_symbol(chunk)
        )
        reports = score.score_symbols(parts, lambda: Scorer(filters, warm_up=warm_up))
    if all(report.problem for report in reports.values()):
        longest = max(reports, key=lambda symbol: reports[symbol].ticks)
        subject = "it" if longest is None else f"even the longest symbol, {longest!r},"
        raise TickError(f"{', '.join(map(str, paths))}: {subject} is {reports[longest].problem}")
    print(_json(reports) if as_json else _tables(reports))


def _admitted(chunks: Iterable[Chunk]) -> Iterator[Chunk]:
    """The ticks that `streamfilter filter` takes. Only a filter knows which venues have a place."""
    filters = SymbolFilters(Filter)
    for chunk in chunks:
        if "venue" in chunk and length(chunk := take(chunk, filters.admit(chunk, length(chunk)))):
            filters.run(chunk)
        yield chunk
    for note in filters.notes():
        print(note, file=sys.stderr)


def _json(reports: dict[str | None, Report]) -> str:
    symbols = [{"symbol": symbol, **msgspec.structs.asdict(report)} for symbol, report in reports.items()]
    return msgspec.json.format(msgspec.json.encode({"version": _JSON_VERSION, "symbols": symbols})).decode()


def _tables(reports: dict[str | None, Report]) -> str:
    tables = ["\n".join(_table(symbol, report)) for symbol, report in reports.items()]
    legend = (
        "RMSE is divided by the last price's, and interval scores by the volatility band's.\n"
        "1 s on is the price's mean distance from the feed a second later, divided by the raw tick's.\n"
        "For all three, lower is better. Coverage should be close to its level."
    )
    return "\n\n".join([*tables, legend])


def _table(symbol: str | None, report: Report) -> Iterator[str]:
    prefix = "" if symbol is None else f"{symbol if symbol.isprintable() else ascii(symbol)}: "
    if report.problem:
        yield prefix + report.problem
        return
    baseline = report.forecasts[score.VOLATILITY_BAND]
    levels = {band.level: f"{100 * band.level:g}%" for band in baseline.bands}
    counts = f"{report.scored:,} of {report.ticks:,} ticks scored"
    yield f"{prefix}{counts}; the last price's RMSE is {baseline.rmse:.3g}"
    yield f"{'':25}{'coverage':^27}{'interval score':^27}{'price':>9}"
    yield _row("", ["RMSE", *levels.values(), *levels.values(), "1 s on"])
    raw = report.forecasts[score.LAST_PRICE].later_error
    for name, result in report.forecasts.items():
        later = _ratio(result.later_error / raw) if raw and result.later_error is not None else ""
        cells = _cells(result, baseline)
        yield _row(_TITLES[name], [*cells, *[""] * (1 + 2 * len(levels) - len(cells)), later])
    yield from _truths(report, list(levels.values()))
    if rare := [text for level, text in levels.items() if report.scored * (1 - level) < _FEWEST_MISSES]:
        yield f"Too few ticks to rely on the figures at {' and '.join(rare)}."


def _truths(report: Report, levels: list[str]) -> Iterator[str]:
    unknown = [None] * len(levels)
    rows = {
        name: [*(result.true_price_coverage or unknown), *(result.true_velocity_coverage or unknown)]
        for name, result in report.forecasts.items()
        if result.true_price_coverage or result.true_velocity_coverage
    }
    if rows:
        yield f"{'':19}{'coverage of true_price':^27}{'coverage of true_velocity':^27}".rstrip()
        yield _row("", levels * 2)
    for name, shares in rows.items():
        yield _row(_TITLES[name], ["" if share is None else f"{share:.2%}" for share in shares])


def _cells(result: Score, baseline: Score) -> list[str]:
    pairs = zip(result.bands, baseline.bands, strict=False)  # the last price has no bands
    return [
        _ratio(result.rmse / baseline.rmse),
        *(f"{band.coverage:.2%}" for band in result.bands),
        *(_ratio(ours.interval_score / theirs.interval_score) for ours, theirs in pairs),
    ]


def _ratio(value: float) -> str:
    return f"{value:.3f}" if value < 1000 else f"{value:.1e}"


def _row(title: str, cells: list[str]) -> str:
    return (f"{title:16}" + "".join(f"{cell:>9}" for cell in cells)).rstrip()
