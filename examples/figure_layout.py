"""What the figures share: their options, and the paper's two panels."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure


def figure_options(description, output):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "-o", "--output", type=Path, default=output, help="the picture (default: %(default)s)"
    )
    parser.add_argument(
        "--proposal",
        choices=["guided", "prior"],
        default="guided",
        help="prior is the paper's chain (default: %(default)s)",
    )
    return parser


def draw(frame, title, output, truth=None):
    """Price above and velocity below, each with three standard deviations either side."""
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, sharex=True)
    panels[0].plot(frame["time"], frame["observed"], ".", color="tab:blue", markersize=4, label="observed")
    for column, (panel, name) in enumerate(zip(panels, ["price", "velocity"], strict=True)):
        mean, reach = frame[name], 3 * frame[f"{name}_sd"]
        panel.fill_between(frame["time"], mean - reach, mean + reach, color="0.82", label="±3σ")
        if truth is not None:
            panel.plot(frame["time"], truth[:, column], "--", color="black", linewidth=1, label="true")
        panel.plot(frame["time"], mean, color="tab:orange", linewidth=1.2, label="filtered")
        panel.set_ylabel(name)
    panels[0].set_title(title)
    panels[0].legend()
    panels[1].set_xlabel("time (s)")
    figure.savefig(output, dpi=110)
    print(f"wrote {output}")
