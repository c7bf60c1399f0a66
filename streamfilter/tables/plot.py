"""Draws price and velocity with their bands, for the first few symbols of a table."""

import importlib.util
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamfilter.errors import ParameterError
from streamfilter.files.chunks import UNIX_1973, Chunk, by_symbol, take
from streamfilter.levy.parameters import Floats
from streamfilter.tables.outline import Outline
from streamfilter.ticks.times import SECONDS_BELOW

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SYMBOLS = 4
_FORMATS = (".png", ".svg", ".pdf")
_COLOURS = {
    "price": "#1f5fa8",
    "velocity": "#b5501a",
    "ticks": "0.45",
    "strays": "#d1242f",
    "doubt": "#e3b341",
}
# The share of bins whose band or ticks may leave the axes: the first bands, and those after a pause, can be
# so wide that they would flatten all else.
_CUT_OFF = 0.02
_MARGIN = 0.06
# No line crosses a pause that is both this share of the plot's width and this many usual steps.
_PAUSE_SHARE, _PAUSE_STEPS = 0.02, 20


def image_format(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise ParameterError(f"{path}: a plot's name must end in {', '.join(_FORMATS)}")
    return path.suffix.lower()[1:]


class Plot:
    """Takes estimates as they come, in constant memory. `title` is for a table with no symbols."""

    def __init__(self, title: str, level: float, line: str) -> None:
        if importlib.util.find_spec("matplotlib") is None:
            raise ParameterError("a plot needs matplotlib: pip install 'streamfilter[plot]'")
        self._title, self._level, self._line = title, level, line
        self._outlines: dict[Any, Outline] = {}
        self.omits_symbols = False

    def add(self, estimates: Chunk) -> None:
        for symbol, rows in by_symbol(estimates):
            if symbol in self._outlines or len(self._outlines) < MOST_SYMBOLS:
                self._outlines.setdefault(symbol, Outline()).add(take(estimates, rows))
            else:
                self.omits_symbols = True

    def save(self, stream: BinaryIO, kind: str) -> None:
        from matplotlib.figure import Figure

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            self.draw(Figure()).savefig(stream, format=kind, dpi=120)

    def draw(self, figure: "Figure") -> "Figure":
        count = len(self._outlines)
        figure.set_size_inches(12, 2 + 4.5 * count)
        figure.set_layout_engine("constrained")
        panels = figure.subfigures(count, 1, squeeze=False)[:, 0]
        for panel, (symbol, outline) in zip(panels, self._outlines.items(), strict=True):
            above, below = panel.subplots(2, 1, sharex=True, height_ratios=(3, 2))
            title = self._title if symbol is None else str(symbol)
            above.set_title(
                "".join(c if c.isprintable() else "?" for c in title[:100]), loc="left", parse_math=False
            )
            self._draw_symbol(above, below, outline)
        return figure

    def _draw_symbol(self, above: "Axes", below: "Axes", outline: Outline) -> None:
        from matplotlib.dates import ConciseDateFormatter

        seconds = outline.extremes("time")
        is_unix = seconds[0] > UNIX_1973 and seconds[-1] < SECONDS_BELOW
        times = (seconds * 1e6).astype("datetime64[us]") if is_unix else seconds
        if not np.isnan(ticks := outline.extremes("ticks")).all():
            above.plot(
                times, ticks, ".", color=_COLOURS["ticks"], markersize=3, markeredgewidth=0, label="ticks"
            )
        below.axhline(0, color=_COLOURS["ticks"], linewidth=0.6)
        for axes, name, label in ((above, "price", "price"), (below, "velocity", "velocity (per second)")):
            self._draw_band(axes, times, outline, name)
            _shade_doubt(axes, times, outline)
            axes.set_ylim(_limits(outline, name))
            axes.set_ylabel(label)
            axes.ticklabel_format(axis="y", useOffset=False)
            axes.grid(linewidth=0.4, alpha=0.5)
            axes.margins(x=0.01)
        _draw_strays(above, times, outline.extremes("strays"))
        above.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=6, frameon=False, markerscale=1.5, borderpad=0
        )
        below.set_xlabel("time (UTC)" if is_unix else "time (s)")
        if is_unix:
            below.xaxis.set_major_formatter(ConciseDateFormatter(below.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]

    def _draw_band(self, axes: "Axes", times: NDArray[Any], outline: Outline, name: str) -> None:
        starts = outline.least("time")
        steps = np.diff(starts)
        longest = max(_PAUSE_SHARE * np.ptp(starts), _PAUSE_STEPS * steps.mean()) if len(steps) else 0.0
        pauses = 2 * (np.flatnonzero(steps > longest) + 1)
        line, low, high = (
            np.insert(points, pauses, np.nan)
            for points in (
                outline.extremes(name),
                outline.least(f"{name}_lo").repeat(2),
                outline.greatest(f"{name}_hi").repeat(2),
            )
        )
        times, colour = np.insert(times, pauses, times[pauses]), _COLOURS[name]
        axes.plot(times, line, color=colour, linewidth=0.8, label=self._line)
        axes.fill_between(
            times, low, high, color=colour, alpha=0.25, linewidth=0, label=f"{100 * self._level:g}% band"
        )


def _limits(outline: Outline, name: str) -> tuple[float, float]:
    """Room for the estimate once it is warm, and for nearly all of its band and its sound ticks."""
    lines = outline.extremes(f"warm_{name}"), outline.extremes(name), np.zeros(1)
    points = [next(line for line in lines if not np.isnan(line).all())]
    edges = [outline.least(f"{name}_lo"), outline.greatest(f"{name}_hi")]
    if name == "price":
        edges.append(outline.extremes("ticks"))
    for edge in edges:
        if len(edge := edge[np.isfinite(edge)]):
            points.append(np.quantile(edge, [_CUT_OFF, 1 - _CUT_OFF], method="nearest"))
    low, high = float(np.nanmin(np.concatenate(points))), float(np.nanmax(np.concatenate(points)))
    margin = _MARGIN * (high - low) if high - low > 1e-12 * abs(high) else _MARGIN * (abs(high) or 1)
    return low - margin, high + margin


def _shade_doubt(axes: "Axes", times: NDArray[Any], outline: Outline) -> None:
    """A stretch runs from a doubtful estimate to the next that is not. Its edge keeps it in view."""
    is_doubtful = outline.greatest("doubtful") > 0
    changes = np.flatnonzero(np.diff(is_doubtful, prepend=False, append=False))
    if len(changes):
        starts, ends = np.append(times[::2], times[-1])[changes].reshape(-1, 2).T
        axes.broken_barh(
            list(zip(starts, ends - starts, strict=True)),
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=_COLOURS["doubt"],
            alpha=0.3,
            linewidth=0.8,
            zorder=0,
            label="doubtful",
        )


def _draw_strays(axes: "Axes", times: NDArray[Any], strays: Floats) -> None:
    """A stray that lies beyond the axes is an arrowhead at their edge."""
    low, high = axes.get_ylim()
    is_inside = (low <= strays) & (strays <= high)
    label = "strays"
    for marker, rows in (("x", is_inside), ("v", strays < low), ("^", strays > high)):
        if rows.any():
            points = times[rows], strays[rows].clip(low, high)
            axes.plot(*points, marker, color=_COLOURS["strays"], markersize=4, clip_on=False, label=label)
            label = "_hidden"
