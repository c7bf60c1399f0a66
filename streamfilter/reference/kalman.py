"""The Kalman step, and the collapse of a Gaussian mixture, on stacks of n Gaussians in D dimensions."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from streamfilter.levy.parameters import Floats
from streamfilter.models.state import matvec, square_root


class Gaussians(NamedTuple):
    mean: Floats  # (n, D), or (D,) for a single one
    cov: Floats  # (n, D, D), or (D, D)


def predict(belief: Gaussians, transition: Floats, noise: Gaussians) -> Gaussians:
    """μ ← F μ + m and C ← F C Fᵀ + S."""
    moved = transition @ square_root(belief.cov)
    return Gaussians(matvec(transition, belief.mean) + noise.mean, moved @ moved.mT + noise.cov)


def correct(prior: Gaussians, y: Floats, h: Floats, noise_sd: Floats) -> tuple[Gaussians, Floats]:
    """Condition on y = H x + ε. Returns the posteriors, and log p(y) under each prior.

    The paper's C − K H C cancels to nothing, or below, when the prior is far wider than the noise.
    This is the same matrix as (I − K H) C (I − K H)ᵀ + K σ² Kᵀ, built from a square root of C, so it
    cannot be negative. The values of y have independent noise, and are taken one at a time. One that is
    NaN is missing, and is passed over.
    """
    mean, root = prior.mean, square_root(prior.cov)
    log_likelihood = np.zeros(len(mean))
    for value, row, sd in zip(y, h, noise_sd, strict=True):
        if np.isnan(value):
            continue
        cross = matvec(root, row @ root)  # C Hᵀ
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


def quantiles(mixture: Gaussians, weights: Floats, share: float) -> tuple[float, ...]:
    """For each state, the value that has this share of the mixture below it."""
    sd = np.sqrt(np.diagonal(mixture.cov, axis1=1, axis2=2))
    own = mixture.mean + ndtri(share) * sd
    low, high = own.min(axis=0), own.max(axis=0)  # the mixture's quantile lies among its components'
    middle = (low + high) / 2
    while ((low < middle) & (middle < high)).any():
        with np.errstate(divide="ignore", invalid="ignore"):  # a state may be certain
            is_short = weights @ ndtr((middle - mixture.mean) / sd) < share
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        middle = (low + high) / 2
    return tuple(middle.tolist())
