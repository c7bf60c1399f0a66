"""Figure 1 of Kındap and Godsill: filter a simulated Langevin path with the true parameters."""

import numpy as np
from figure_layout import draw, figure_options

from streamfilter import GH, Filter, Langevin, State, simulate

# The paper's caption has σ_ε = 0.1, and its text σ_ε² = 0.1. This follows the text.
MODEL = Langevin(theta=-0.5, driver=GH(lam=-0.8, delta=1.0, gamma=0.01), sigma_eps=0.1**0.5)
START = State(time=0.0, mean=(0.0, 0.0), cov=np.zeros((2, 2)))
TIMES = np.linspace(0.5, 100, 200)


def main():
    parser = figure_options(__doc__, "figure1.png")
    parser.add_argument("--seed", type=int, default=0, help="chooses the path")
    options = parser.parse_args()

    path = simulate(MODEL, TIMES, start=START, seed=options.seed)
    frame = Filter(MODEL, start=START, proposal=options.proposal).run(path.times, path.observations[:, 0])

    for name, truth in zip(["price", "velocity"], path.states.T, strict=True):
        error = frame[name] - truth
        inside = np.mean(np.abs(error) <= 3 * frame[f"{name}_sd"])
        print(f"{name}: RMSE {np.sqrt(np.mean(error**2)):.3f}, {inside:.1%} within 3σ")
    draw(frame, f"Simulated Langevin path, {options.proposal} proposals", options.output, path.states)


if __name__ == "__main__":
    main()
