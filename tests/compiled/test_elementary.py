import numba
import numpy as np
import pytest
from scipy import stats

from streamfilter.compiled.elementary import exp, expm1, log, normal_tail
from streamfilter.compiled.vectors import WIDTH, largest, load, mixed_bits, pairs_at, store, total

RNG = np.random.default_rng(0)


def on_lanes_and_numbers(function, values):
    @numba.njit
    def apply(rows):
        for i in range(0, rows.shape[1], WIDTH):
            store(rows, 1, i, function(load(rows, 0, i)))
        for i in range(rows.shape[1]):
            rows[2, i] = function(rows[0, i])

    rows = np.tile(values, (3, 1))
    apply(rows)
    np.testing.assert_array_equal(rows[1], rows[2])
    return rows[1]


@pytest.mark.parametrize(
    ("ours", "theirs", "values"),
    [
        (exp, np.exp, RNG.uniform(-700, 700, 4000)),
        (expm1, np.expm1, RNG.choice([-1, 1], 4000) * 10 ** RNG.uniform(-120, 2, 4000)),
        (log, np.log, np.r_[10 ** RNG.uniform(-300, 300, 2000), RNG.uniform(0.5, 2, 2000)]),
    ],
)
def test_functions_agree_with_numpy(ours, theirs, values):
    np.testing.assert_allclose(on_lanes_and_numbers(ours, values), theirs(values), rtol=1e-14)


def test_the_normal_tail_agrees_with_scipy():
    z = np.linspace(-6, 5, 800)
    tail = on_lanes_and_numbers(numba.njit(lambda x: normal_tail(x)[0]), z)
    np.testing.assert_allclose(tail, stats.norm.sf(z), rtol=2e-3)
    np.testing.assert_allclose(tail, stats.norm.sf(z), atol=1e-7)


def test_look_ups_and_reductions_take_the_right_lanes():
    @numba.njit
    def apply(table, rows):
        first, second = pairs_at(table, load(rows, 0, 0), 1)
        store(rows, 1, 0, first)
        store(rows, 2, 0, second)
        return total(first), largest(second)

    table, picks = RNG.normal(size=(20, 4)), RNG.permutation(20)[:WIDTH]
    rows = np.tile(picks.astype(float), (3, 1))
    assert apply(table, rows) == pytest.approx((table[picks, 1].sum(), table[picks, 2].max()))
    np.testing.assert_array_equal(rows[1:], table[picks, 1:3].T)


def test_random_numbers_are_splitmix64():
    @numba.njit
    def fill(rows):
        for i in range(0, rows.shape[1], WIDTH):
            store(rows, 0, i, mixed_bits(np.uint64(0), i) - 1.0)

    rows = np.empty((1, 8000))
    fill(rows)
    published = np.array([0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F], dtype=np.uint64)
    np.testing.assert_allclose(rows[0, :3], published / 2.0**64, atol=1e-15)
    assert stats.kstest(rows[0], "uniform").pvalue > 0.01
