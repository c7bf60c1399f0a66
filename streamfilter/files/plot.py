"""Draws price and velocity with their bands, for the first few symbols of a file."""

import importlib.util
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import ParameterError
from streamfilter.files.outline import Outline
from streamfilter.files.writer import Columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SYMBOLS = 4
_FORMATS = (".png", ".svg", ".pdf")
_COLOURS = {"price": "#1f5fa8", "velocity": "#b5501a"}
_UNIX_TIMES = (1e8, 1e11)


class Plot:
    """Takes estimates as they come, in constant memory. Problems with `path` are raised before any work."""

    def __init__(self, path: Path, title: str, level: float) -> None:
        if path.suffix.lower() not in _FORMATS:
            raise ParameterError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
        if importlib.util.find_spec("matplotlib") is None:
            raise ParameterError("--plot needs matplotlib: pip install 'streamfilter[plot]'")
        self._format, self._title, self._level = path.suffix.lower()[1:], title, level
        self._outlines: dict[str, Outline] = {}
        self.omits_symbols = False

    def add(self, estimates: Columns) -> None:
        if "symbol" not in estimates:
            self._outlines.setdefault(self._title, Outline()).add(estimates, slice(None))
            return
        for symbol in dict.fromkeys(estimates["symbol"]):
            if symbol in self._outlines or len(self._outlines) < MOST_SYMBOLS:
                rows = estimates["symbol"] == np.array(symbol, dtype=object)
                self._outlines.setdefault(symbol, Outline()).add(estimates, rows)
            else:
                self.omits_symbols = True

    def save(self, stream: BinaryIO) -> None:
        from matplotlib.figure import Figure

        count = len(self._outlines)
        figure = Figure(figsize=(12, 2 + 4.5 * count), dpi=120, layout="constrained")
        panels = figure.subfigures(count, 1, squeeze=False)[:, 0]
        for panel, (title, outline) in zip(panels, self._outlines.items(), strict=True):
            above, below = panel.subplots(2, 1, sharex=True, height_ratios=(3, 2))
            shown = "".join(each if each.isprintable() else "?" for each in title[:100])
            above.set_title(shown, loc="left", parse_math=False)
            _draw_symbol(above, below, outline, self._level)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(stream, format=self._format)


def _draw_symbol(above: "Axes", below: "Axes", outline: Outline, level: float) -> None:
    from matplotlib.dates import ConciseDateFormatter

    seconds = _broken(outline, outline.least("time"), outline.greatest("time"), fill=None)
    is_unix = _UNIX_TIMES[0] < seconds[0] and seconds[-1] < _UNIX_TIMES[1]
    times = (seconds * 1e6).astype("datetime64[us]") if is_unix else seconds
    ticks = _broken(outline, outline.least("observed"), outline.greatest("observed"))
    above.plot(times, ticks, ".", color="0.45", markersize=2.5, markeredgewidth=0, label="ticks")
    below.axhline(0, color="0.45", linewidth=0.6)
    for axes, name, label in ((above, "price", "price"), (below, "velocity", "velocity (per second)")):
        _draw_band(axes, times, outline, name, level)
        axes.set_ylabel(label)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(linewidth=0.4, alpha=0.5)
        axes.margins(x=0.01)
    above.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, markerscale=3, borderpad=0)
    below.set_xlabel("time (UTC)" if is_unix else "time (s)")
    if is_unix:
        below.xaxis.set_major_formatter(ConciseDateFormatter(below.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]


def _draw_band(axes: "Axes", times: NDArray[Any], outline: Outline, name: str, level: float) -> None:
    low, high = outline.least(f"{name}_lo"), outline.greatest(f"{name}_hi")
    line = _broken(outline, outline.least(name), outline.greatest(name))
    axes.plot(times, line, color=_COLOURS[name], linewidth=0.8, label="filtered")
    # The first bands, and those after a pause, can be so wide that they would flatten all else.
    for edge, share in ((low, 0.02), (high, 0.98)):
        if np.isfinite(edge).any():
            axes.update_datalim([(axes.dataLim.x0, float(np.nanquantile(edge, share)))])
    axes.autoscale_view()
    axes.set_ylim(axes.get_ylim())
    edges = _broken(outline, low, low), _broken(outline, high, high)
    axes.fill_between(
        times, *edges, color=_COLOURS[name], alpha=0.25, linewidth=0, label=f"{100 * level:g}% band"
    )


def _broken(
    outline: Outline, first: NDArray[np.float64], second: NDArray[np.float64], fill: float | None = np.nan
) -> NDArray[np.float64]:
    """Two points for each bin, and a point of `fill` in each long pause, so that no line crosses it."""
    times = outline.least("time")
    steps = np.diff(times)
    longest = max(0.02 * (times[-1] - times[0]), 20 * steps.mean()) if len(steps) else 0.0
    pauses = 2 * (np.flatnonzero(steps > longest) + 1)
    points = np.column_stack([first, second]).ravel()
    return np.insert(points, pauses, points[pauses] if fill is None else fill)
