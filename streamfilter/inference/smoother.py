"""The smoother for a filter with a model: a backward pass over its collapsed Gaussians.

This is the modified Bryson–Frazier form of the Rauch–Tung–Striebel smoother, which inverts no matrix.
It carries backward what the later ticks say of the state: a score λ and an information matrix Λ.
With m and P the filter's mean and covariance, the smoothed ones are m + Pλ and P − PΛP.

A step needs only the posterior after the tick, the noise variance R and the transition F. By Stein's
lemma that holds whatever the law of the jumps, since the state before them is Gaussian:

    λ ← Fᵀ (h (y − price) / R + M λ)
    Λ ← Fᵀ (h hᵀ (1 − P₁₁/R) / R + M Λ Mᵀ) F,    where h = (1, 0) and M = I − h hᵀ P / R.
"""

from streamfilter.compiled.compiler import inlined, long_entry_point
from streamfilter.inference.core import ANSWER_LENGTH
from streamfilter.inference.motion import Belief, Motion
from streamfilter.levy.parameters import Floats

TRACE_LENGTH = 9
_LEAST_SHARE = 1e-12  # of the filter's variance: what rounding leaves unknown


@inlined
def record(batch: Floats, i: int, belief: Belief, motion: Motion, observed: float, noise_var: float) -> None:
    """Note the belief after tick i, and the motion that led to it."""
    for field, value in enumerate(belief[:] + (motion.reach, motion.persistence, observed, noise_var)):  # noqa: RUF005
        batch[ANSWER_LENGTH + field, i] = value


@inlined
def _quadratic(pp: float, pv: float, vv: float, p: float, v: float) -> float:
    return pp * p * p + 2 * pv * p * v + vv * v * v


@long_entry_point
def smooth(batch: Floats, smoothed: Floats) -> None:
    """Fill the rows of `smoothed`: price, its variance, velocity, its variance, and stray."""
    score_p = score_v = info_pp = info_pv = info_vv = 0.0
    for i in range(batch.shape[1] - 1, -1, -1):
        price, velocity, pp, pv, vv, reach, kept, observed, noise_var = batch[ANSWER_LENGTH:, i]
        smoothed[0, i] = price + pp * score_p + pv * score_v
        smoothed[1, i] = max(pp - _quadratic(info_pp, info_pv, info_vv, pp, pv), _LEAST_SHARE * pp)
        smoothed[2, i] = velocity + pv * score_p + vv * score_v
        smoothed[3, i] = max(vv - _quadratic(info_pp, info_pv, info_vv, pv, vv), _LEAST_SHARE * vv)
        smoothed[4, i] = 0.0
        # Back through the tick: the first row of M is (own, cross), and the second is (0, 1).
        own, cross = 1 - pp / noise_var, -pv / noise_var
        score_p = (observed - price) / noise_var + own * score_p + cross * score_v
        info_pp, info_pv = (
            own / noise_var + _quadratic(info_pp, info_pv, info_vv, own, cross),
            own * info_pv + cross * info_vv,
        )
        # Back through the interval before it.
        score_v = reach * score_p + kept * score_v
        info_pv, info_vv = (
            reach * info_pp + kept * info_pv,
            _quadratic(info_pp, info_pv, info_vv, reach, kept),
        )
