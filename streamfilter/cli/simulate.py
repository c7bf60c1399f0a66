"""streamfilter simulate: ticks from a model, with the true states behind them."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import typer

from streamfilter.cli.options import ModelFile, Output, Seed
from streamfilter.files.chunks import Chunk
from streamfilter.levy.drivers import GH
from streamfilter.levy.parameters import SIGNED, Range, check_count
from streamfilter.model_file import load_model
from streamfilter.models.langevin import Langevin
from streamfilter.models.simulation import simulate
from streamfilter.models.state import State
from streamfilter.tables.writer import table_writer

_PAPER_MODEL = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01), sigma_eps=0.1**0.5)
_START_TIME = 1_700_000_000.0
_GAPS = Range(1e-6, 1e9)  # Unix seconds in float64 resolve about 2e-7
_CHUNK = 16_384


def command(
    output: Output = None,
    ticks: Annotated[int, typer.Option("--ticks", help="How many ticks to write.")] = 1000,
    gap: Annotated[float, typer.Option("--gap", metavar="SECONDS", help="Mean time between ticks.")] = 0.5,
    regular: Annotated[
        bool, typer.Option("--regular", help="Space the ticks evenly, instead of at random times.")
    ] = False,
    price: Annotated[float, typer.Option("--price", help="The true price at the start.")] = 10_000.0,
    model: ModelFile = None,
    seed: Seed = 0,
) -> None:
    """Simulate ticks with their true price and velocity. Without --model, it uses the paper's."""
    chunks = _chunks(
        _PAPER_MODEL if model is None else load_model(model),
        ticks=check_count("--ticks", ticks, 1),
        gap=_GAPS.check("--gap", gap),
        regular=regular,
        price=SIGNED.check("--price", price),
        rng=np.random.default_rng(check_count("--seed", seed, 0)),
    )
    with table_writer(output, inputs=[model]) as write:
        for columns in chunks:
            write(columns)


def _chunks(
    model: Langevin, *, ticks: int, gap: float, regular: bool, price: float, rng: np.random.Generator
) -> Iterator[Chunk]:
    certain = np.zeros((2, 2))
    start = State(_START_TIME, (price, 0.0), certain)
    for written in range(0, ticks, _CHUNK):
        count = min(_CHUNK, ticks - written)
        gaps = np.full(count, gap) if regular else rng.exponential(gap, count)
        times, states, observations = simulate(model, start.time + np.cumsum(gaps), start=start, seed=rng)
        yield {
            "time": times,
            "price": observations[:, 0],
            "true_price": states[:, 0],
            "true_velocity": states[:, 1],
        }
        start = State(times[-1], states[-1], certain)
