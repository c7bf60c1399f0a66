"""The jumps behind Figure 1: their posterior from the reference filter, against the true ones.

These are jumps Z of the driver's clock. Each kicks the velocity by √Z times a standard normal number, so a
large one can leave no trace, and the ticks give its size only roughly.
"""

import numpy as np
from figure1 import MODEL, START, TIMES
from figure_layout import figure_options
from matplotlib.figure import Figure

from streamfilter import ReferenceFilter, simulate

LARGE = 10.0
SIZES = np.geomspace(1, 1e4, 17)  # the edges of the plot's rows


def weighted_jumps(mixtures):
    """Every component's jumps: their times, their sizes, and the component's weight."""
    rows = [
        (jumps.times, jumps.sizes, np.full(len(jumps.sizes), weight))
        for mixture in mixtures
        for weight, jumps in zip(mixture.weights, mixture.jumps, strict=True)
    ]
    return np.concatenate(rows, axis=1)


def draw_jumps(panel, mixtures, true_jumps, edges):
    times, sizes, weights = weighted_jumps(mixtures)
    shading = panel.hist2d(times, sizes, [edges, SIZES], weights=weights, cmap="Oranges")[3]
    true = np.concatenate([(jumps.times, jumps.sizes) for jumps in true_jumps], axis=1)
    panel.plot(*true, "x", color="black", label="true jump")
    panel.set(yscale="log", ylim=SIZES[[0, -1]], xlabel="time (s)", ylabel="size Z")
    panel.figure.colorbar(shading, label="expected jumps in a cell")


def main():
    parser = figure_options(__doc__, "figure3.png")
    parser.add_argument("--seed", type=int, default=0, help="chooses the path")
    options = parser.parse_args()

    path = simulate(MODEL, TIMES, start=START, seed=options.seed, keep_jumps=True)
    tracker = ReferenceFilter(MODEL, START, samples=300, proposal=options.proposal)
    ticks = zip(path.times, path.observations, strict=True)
    mixtures = [tracker.update(time, y, keep_jumps=True).mixture for time, y in ticks]

    edges = np.r_[START.time, TIMES]
    chances = [
        mixture.weights @ [jumps.sizes.max() > LARGE for jumps in mixture.jumps] for mixture in mixtures
    ]
    largest = np.argmax([jumps.sizes.max() for jumps in path.jumps])
    start, end = edges[largest : largest + 2]
    print(f"The largest true jump, of {path.jumps[largest].sizes.max():.0f}, is in ({start:g}, {end:g}].")
    print(f"The chance of a jump above {LARGE:g} there is {chances[largest]:.1%}.")
    print(f"In the median interval it is {np.median(chances):.1%}.")

    figure = Figure(figsize=(9, 8), layout="constrained")
    above, whole, close = figure.subplots(3, height_ratios=[2, 3, 3])
    above.plot(TIMES, path.states[:, 1], color="black", linewidth=1)
    above.set(xlim=edges[[0, -1]], ylabel="true velocity")
    above.set_title(f"The jumps of Figure 1's path, {options.proposal} proposals")
    draw_jumps(whole, mixtures, path.jumps, edges)
    whole.legend(loc="upper center")
    draw_jumps(close, [mixtures[largest]], [path.jumps[largest]], np.linspace(start, end, 11))
    close.set_title("The interval with the largest true jump")
    figure.savefig(options.output, dpi=110)
    print(f"wrote {options.output}")


if __name__ == "__main__":
    main()
