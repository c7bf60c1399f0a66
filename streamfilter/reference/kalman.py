"""The Kalman step, and the collapse of a Gaussian mixture, on stacks of n Gaussians in D dimensions."""

from typing import NamedTuple

import numpy as np

from streamfilter.levy.parameters import Floats
from streamfilter.models.state import square_root


class Gaussians(NamedTuple):
    mean: Floats  # (n, D), or (D,) for a single one
    cov: Floats  # (n, D, D), or (D, D)


def predict(belief: Gaussians, transition: Floats, noise: Gaussians) -> Gaussians:
    """μ ← F μ + m and C ← F C Fᵀ + S."""
    moved = transition @ square_root(belief.cov)
    return Gaussians(np.matvec(transition, belief.mean) + noise.mean, moved @ moved.mT + noise.cov)


def correct(prior: Gaussians, y: Floats, h: Floats, noise_sd: Floats) -> tuple[Gaussians, Floats]:
    """Condition on y = H x + ε. Returns the posteriors, and log p(y) under each prior.

    The paper's C − K H C cancels to nothing, or below, when the prior is far wider than the noise.
    This is the same matrix as (I − K H) C (I − K H)ᵀ + K σ² Kᵀ, built from a square root of C, so it
    cannot be negative. The values of y have independent noise, and are taken one at a time.
    """
    mean, root = prior.mean, square_root(prior.cov)
    log_likelihood = np.zeros(len(mean))
    for value, row, sd in zip(y, h, noise_sd, strict=True):
        cross = np.matvec(root, row @ root)  # C Hᵀ
        variance = np.abs(cross @ row) + sd**2
        innovation = value - mean @ row
        gain = (cross / variance[:, None])[:, :, None]
        mean = mean + gain[:, :, 0] * innovation[:, None]
        root = np.concatenate([(np.eye(len(row)) - gain * row) @ root, gain * sd], axis=2)
        log_likelihood -= (np.log(2 * np.pi * variance) + innovation**2 / variance) / 2
    return Gaussians(mean, root @ root.mT), log_likelihood


def collapse(mixture: Gaussians, weights: Floats) -> Gaussians:
    """The one Gaussian with the mixture's mean and covariance."""
    # Measured from one component, so that a large common level adds no rounding to the spread.
    offsets = mixture.mean - mixture.mean[0]
    shift = weights @ offsets
    apart = offsets - shift
    cov = np.tensordot(weights, mixture.cov + apart[:, :, None] * apart[:, None, :], axes=1)
    return Gaussians(mixture.mean[0] + shift, (cov + cov.T) / 2)
