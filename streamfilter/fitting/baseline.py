"""The volatility band that a filter has to beat: filtered historical simulation.

The band is the last price, plus or minus an exponentially weighted volatility times a quantile of recent
moves, each in units of the volatility at its time. It sees only the past, and keeps a fixed window of it.
"""

from collections.abc import Sequence

import numpy as np

from streamfilter.levy.parameters import Floats

_RATE = 0.03  # the newest squared move's weight
_WINDOW, _FEWEST = 2000, 50  # ticks behind a quantile
_STEP_QUANTILE = 0.03  # of the moves that are not zero
_FLOAT_NOISE = 1e-9  # of the price


class VolatilityBand:
    """Takes one symbol's prices in chunks of any size."""

    def __init__(self, levels: Sequence[float]) -> None:
        self._levels = levels
        self._count = 0
        self._last = np.nan
        self._squares = 0.0  # their weighted sum, whose weights add up to 1 only in the limit
        self._sizes = np.empty(0)  # recent moves other than zero
        self._standard = np.empty(0)  # recent moves over the volatility

    def run(self, prices: Floats) -> tuple[Floats, Floats]:
        """The price before each of these, and the band's half-width at each level; NaN if unknown."""
        last = np.r_[self._last, prices[:-1]]
        moves = np.nan_to_num(np.abs(prices - last))
        # A run of repeats would take the volatility to zero, but for the error of rounding to the price step.
        volatility = np.sqrt(self._variance(moves) + self._step(moves, last) ** 2 / 12)
        standard = moves / volatility
        quantiles = [_quantiles(self._standard, standard, level, _FEWEST)[:-1] for level in self._levels]
        self._standard = np.r_[self._standard, standard][-_WINDOW:]
        self._last, self._count = prices[-1], self._count + len(prices)
        return last, np.array(quantiles) * volatility

    def _variance(self, moves: Floats) -> Floats:
        import pandas as pd

        sums = pd.Series(np.r_[self._squares, moves**2]).ewm(alpha=_RATE, adjust=False).mean().to_numpy()
        self._squares = sums[-1]
        seen = np.maximum(self._count + np.arange(len(moves)), 1)
        return np.asarray(sums[:-1] / (1 - (1 - _RATE) ** seen))

    def _step(self, moves: Floats, last: Floats) -> Floats:
        moved = moves > _FLOAT_NOISE * np.abs(last)
        steps = _quantiles(self._sizes, moves[moved], _STEP_QUANTILE, 1)
        self._sizes = np.r_[self._sizes, moves[moved]][-_WINDOW:]
        return steps[np.cumsum(moved) - moved]


def _quantiles(past: Floats, new: Floats, level: float, fewest: int) -> Floats:
    """The window's quantile before each new value, and after the last."""
    import pandas as pd

    window = pd.Series(np.r_[np.nan, past, new]).rolling(_WINDOW, min_periods=fewest)
    return window.quantile(level).to_numpy()[len(past) :]
