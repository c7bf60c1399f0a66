"""streamfilter fit: the paper's model, fitted to a file's ticks."""

import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from streamfilter.atomic import STANDARD_STREAM, atomic_output
from streamfilter.cli.options import Samples, Seed, TickFile, with_reader_options
from streamfilter.cli.progress import ticks_with_progress
from streamfilter.errors import TickError
from streamfilter.files.options import ReadOptions
from streamfilter.fitting.fit import Fit, Progress, fit
from streamfilter.fitting.selection import Selection, select
from streamfilter.fitting.space import FEWEST_TICKS, parameters
from streamfilter.levy.parameters import check_count
from streamfilter.model_file import model_text
from streamfilter.tables.estimates import single_prices

_TRIALS_A_LINE = 100


@with_reader_options
def command(
    file: TickFile,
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
    skew: Annotated[bool, typer.Option("--skew", help="Fit mu_w too, instead of holding it at 0.")] = False,
    grid: Annotated[
        bool, typer.Option("--grid", help="Search on grids, as the paper does: slower and coarser.")
    ] = False,
    samples: Samples = 100,
    seed: Seed = 0,
) -> None:
    """Fit the paper's model to ticks, by maximum marginal likelihood."""
    check_count("--ticks", ticks, FEWEST_TICKS)
    check_count("--every", every, 1)
    # Opened first, so that a bad path is refused before the work and not after it.
    with atomic_output(output, inputs=[file]) as stream:
        with ticks_with_progress(file, reading) as chunks:
            used = select(single_prices(chunks), symbol=symbol, every=every, most=ticks)
        source = _source(file, used, every)
        _note(f"Fitting to {source}")
        try:
            with _progress() as progress:
                result = fit(
                    used.times,
                    used.prices,
                    skew=skew,
                    grid=grid,
                    samples=samples,
                    seed=seed,
                    progress=progress,
                )
        except TickError as error:
            raise TickError(f"cannot fit to {source}: {error}") from None
        findings = list(_findings(result, used, every))
        heading = f"Fitted to {source}, with {samples} samples and seed {seed}{', on grids' * grid}."
        stream.write(model_text(result.model, [heading, *findings, ""]).encode())
    if output not in (None, STANDARD_STREAM):
        _note("\n".join(findings))
        _note(f"Wrote {output}. On real ticks the self-calibrating filter usually forecasts better.")
        _note(f"Compare them on other ticks with: streamfilter score FILE --model {shlex.quote(str(output))}")


def _source(file: Path, used: Selection, every: int) -> str:
    return "".join(
        [
            f"{'the first' if used.is_cut else 'all'} {len(used.times):,} ticks",
            f" of {used.symbol!r}" if used.symbol else "",
            f" in {'standard input' if file == STANDARD_STREAM else file.name}",
            f" after thinning to one in {every:,}" if every > 1 else "",
        ]
    )


def _findings(result: Fit, used: Selection, every: int) -> Iterator[str]:
    yield f"Log likelihood {result.log_likelihood:.1f}. Estimates and standard errors, with delta held at 1:"
    values = parameters(result.model)
    for name, error in result.standard_errors.items():
        yield f"  {name:10}{values[name]:11.4g}  {'(none)' if error is None else f'+/- {error:.2g}'}"
    for warning in result.warnings:
        yield f"Warning: {warning}."
    if every > 1:
        gap = np.median(np.diff(used.times))
        yield f"Warning: the model suits ticks thinned alike, about {gap:.3g} s apart, and not the full feed."


@contextmanager
def _progress() -> Iterator[Progress]:
    """A live line on a terminal, and otherwise a line now and then."""

    def describe(trials: int, best: float) -> str:
        return f"{trials:,} models tried; the best log likelihood is {best:.1f}"

    def log(trials: int, best: float) -> None:
        if trials % _TRIALS_A_LINE == 0:
            _note(describe(trials, best))

    if not sys.stderr.isatty():
        yield log
        return

    from rich.console import Console

    with Console(stderr=True).status("Starting the filter") as status:
        yield lambda trials, best: status.update(describe(trials, best))


def _note(text: str) -> None:
    print(text, file=sys.stderr)
