"""Picks the ticks for a fit from a stream of any length."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamfilter.errors import TickError
from streamfilter.levy.parameters import Floats

_MOST_NAMED = 10


class Selection(NamedTuple):
    times: Floats
    prices: Floats
    symbol: str | None
    is_cut: bool  # whether there were more ticks to take


def select(
    chunks: Iterable[tuple[Floats, Floats, list[str] | None]], *, symbol: str | None, every: int, most: int
) -> Selection:
    """Every `every`-th tick of `symbol`, reading no further than `most` of them need.

    With no `symbol`, the ticks read must all have the same one.
    """
    parts: list[Floats] = []
    names: dict[str, None] = {}
    seen = kept = 0
    for times, prices, symbols in chunks:
        names = dict.fromkeys([*names, *(symbols or ())])
        names = dict.fromkeys(list(names)[: _MOST_NAMED + 1])
        ticks = np.array([times, prices])[:, _rows_of(symbol, symbols, list(names))]
        parts.append(ticks[:, -seen % every :: every].copy())  # a view would keep the whole chunk alive
        seen, kept = seen + ticks.shape[1], kept + parts[-1].shape[1]
        if kept > most:
            break
    if not kept:
        raise TickError(f"no tick has the symbol {symbol!r}; there are {_listed(list(names))}")
    times, prices = np.concatenate(parts, axis=1)[:, :most]
    return Selection(times, prices, symbol or next(iter(names), None), kept > most)


def _rows_of(symbol: str | None, symbols: list[str] | None, names: list[str]) -> slice | list[bool]:
    if symbol is None:
        if len(names) > 1:
            raise TickError(f"a model is for one symbol: choose from {_listed(names)} with --symbol")
        return slice(None)
    if symbols is None:
        raise TickError("the ticks have no symbols: leave out --symbol, or name their --symbol-column")
    return [name == symbol for name in symbols]


def _listed(names: list[str]) -> str:
    return ", ".join(map(repr, names[:_MOST_NAMED])) + (" and more" if len(names) > _MOST_NAMED else "")
