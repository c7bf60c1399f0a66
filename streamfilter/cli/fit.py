"""streamfilter fit: the paper's model, fitted to a file's ticks."""

import functools
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from streamfilter.atomic import STANDARD_STREAM, atomic_output
from streamfilter.cli.options import Samples, Seed, TickFiles, with_reader_options
from streamfilter.cli.progress import ticks_with_progress
from streamfilter.errors import ParameterError, TickError
from streamfilter.files.options import ReadOptions
from streamfilter.fitting.compare import Comparison, Evidence, compare
from streamfilter.fitting.families import FAMILIES, FamilyName
from streamfilter.fitting.fit import Fit, Search, Task
from streamfilter.fitting.selection import Selection, select
from streamfilter.fitting.space import FEWEST_TICKS, parameter
from streamfilter.levy.parameters import check_count
from streamfilter.model_file import model_text
from streamfilter.tables.estimates import single_prices

_TRIALS_A_LINE = 100
_CLEAR = 2  # standard errors


@with_reader_options
def command(
    paths: TickFiles,
    reading: ReadOptions,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="MODEL.toml", help="Write here instead of to standard output."
        ),
    ] = None,
    symbol: Annotated[
        str | None, typer.Option("--symbol", metavar="NAME", help="The one to fit, in a file of several.")
    ] = None,
    ticks: Annotated[
        int, typer.Option("--ticks", help="Use at most this many ticks, from the start of the file.")
    ] = 10_000,
    every: Annotated[
        int, typer.Option("--every", metavar="N", help="Use every Nth tick; the paper uses every 500th.")
    ] = 1,
    family: Annotated[
        FamilyName | None,
        typer.Option("--family", metavar="NAME", help=f"One of {', '.join(FAMILIES)}.", show_default="gh"),
    ] = None,
    comparing: Annotated[
        bool,
        typer.Option(
            "--compare",
            help="Fit every family to the first half of the ticks, and print their log likelihoods on the "
            "rest. -o writes the best.",
        ),
    ] = False,
    skew: Annotated[bool, typer.Option("--skew", help="Fit mu_w too, instead of holding it at 0.")] = False,
    grid: Annotated[
        bool, typer.Option("--grid", help="Search on grids, as the paper does: slower and coarser.")
    ] = False,
    samples: Samples = 100,
    seed: Seed = 0,
) -> None:
    """Fit the paper's model to ticks, by maximum marginal likelihood."""
    from streamfilter.files.merge import find_files  # it loads Arrow, which other commands can do without

    check_count("--ticks", ticks, FEWEST_TICKS)
    check_count("--every", every, 1)
    if comparing and family:
        raise ParameterError("--compare fits every family, so leave out --family")
    files = find_files(paths)
    # Opened first, so that a bad path is refused before the work and not after it.
    with atomic_output(output, inputs=files) as stream:
        with ticks_with_progress(files, reading) as chunks:
            used = select(single_prices(chunks), symbol=symbol, every=every, most=ticks)
        task = Task(used.times, used.prices, skew, grid, samples, seed)
        source = _source(files, used, every)
        _note(f"{'Comparing families on' if comparing else 'Fitting to'} {source}")
        try:
            with _progress() as progress:
                if comparing:
                    comparison = compare(task, progress)
                    family, table = comparison.best, list(_table(comparison, len(used.times)))
                    result, source = comparison.fits[family], f"the first half of {source}"
                else:
                    family, table = family or "gh", []
                    result = Search(task, family, functools.partial(progress, family)).result()
        except TickError as error:
            raise TickError(f"cannot fit to {source}: {error}") from None
        if table:
            print(*table, sep="\n", file=sys.stderr if output == STANDARD_STREAM else sys.stdout, flush=True)
            if output is None:
                return
        findings = list(_findings(result, family, used, every))
        heading = f"Fitted to {source}, with {samples} samples and seed {seed}{', on grids' * grid}."
        stream.write(model_text(result.model, [heading, *table, *findings, ""]).encode())
    if output not in (None, STANDARD_STREAM):
        _note("\n".join(findings))
        _note(f"Wrote {output}. On real ticks the default model usually forecasts better.")
        _note(f"Compare them on other ticks with: streamfilter score FILE --model {shlex.quote(str(output))}")


def _source(files: list[Path], used: Selection, every: int) -> str:
    name = "standard input" if files[0] == STANDARD_STREAM else files[0].name
    return "".join(
        [
            f"{'the first' if used.is_cut else 'all'} {len(used.times):,} ticks",
            f" of {used.symbol!r}" if used.symbol else "",
            f" in {name}" if len(files) == 1 else f" in {len(files):,} files",
            f" after thinning to one in {every:,}" if every > 1 else "",
        ]
    )


def _table(comparison: Comparison, count: int) -> Iterator[str]:
    def row(name: str, evidence: Evidence) -> str:
        against = f"{evidence.difference:+12.1f}{evidence.standard_error:16.1f}"
        return f"{name:24}{evidence.log_likelihood:15.1f}{against * (name != comparison.best)}"

    yield f"Fitted to {comparison.fitted:,} ticks, and tested on the next {count - comparison.fitted:,}."
    yield f"{'':24}{'log likelihood':>15}{'difference':>12}{'standard error':>16}"
    yield from (row(name, evidence) for name, evidence in comparison.families.items())
    if comparison.default is None:
        yield "The default model is left out: the first half is too short for it to warm up."
    else:
        yield row("default model", comparison.default)
    rivals = list(comparison.families.items())[1:]
    close = [name for name, evidence in rivals if -evidence.difference <= _CLEAR * evidence.standard_error]
    verdict = f"Within two standard errors of it: {', '.join(close) or 'none'}."
    yield f"The best family is {comparison.best}. {verdict}"


def _findings(result: Fit, family: FamilyName, used: Selection, every: int) -> Iterator[str]:
    yield f"Family {family}: {FAMILIES[family].held}."
    yield f"Log likelihood {result.log_likelihood:.1f}. Estimates and standard errors:"
    for name, error in result.standard_errors.items():
        value = parameter(result.model, name)
        yield f"  {name:10}{value:11.4g}  {'(none)' if error is None else f'+/- {error:.2g}'}"
    for warning in result.warnings:
        yield f"Warning: {warning}."
    if every > 1:
        gap = np.median(np.diff(used.times))
        yield f"Warning: the model suits ticks thinned alike, about {gap:.3g} s apart, and not the full feed."


@contextmanager
def _progress() -> Iterator[Callable[[FamilyName, int, float], None]]:
    """A live line on a terminal, and otherwise a line at each family's start and now and then."""

    def describe(family: FamilyName, trials: int, best: float) -> str:
        return f"{family}: {trials:,} models tried; the best log likelihood is {best:.1f}"

    def log(family: FamilyName, trials: int, best: float) -> None:
        if trials == 1:
            _note(f"{family}: starting a search")
        elif trials % _TRIALS_A_LINE == 0:
            _note(describe(family, trials, best))

    if not sys.stderr.isatty():
        yield log
        return

    from rich.console import Console

    with Console(stderr=True).status("Starting the filter") as status:
        yield lambda family, trials, best: status.update(describe(family, trials, best))


def _note(text: str) -> None:
    print(text, file=sys.stderr)
