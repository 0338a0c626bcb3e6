"""The binomial and Poisson draws against their exact distributions."""

import numpy as np
import pytest
from scipy import stats

from epigrid.kernels.compiling import kernel
from epigrid.kernels.random import derive
from epigrid.kernels.sampling import _is_under, binomial, poisson

DRAWS = 400_000


@kernel
def fill(out, n, p):
    for index in range(out.size):
        key = derive(7, index)
        out[index] = binomial(key, n, p) if n >= 0 else poisson(key, p)


def drawn(n, p, size=DRAWS):
    out = np.empty(size, dtype=np.int64)
    fill(out, n, float(p))
    return out


def assert_follows(draws, law):
    spread = np.linspace(-4, 4, 41) * law.std()
    edges = np.unique(np.floor(law.mean() + spread))
    edges = edges[(law.cdf(edges) > 2e-5) & (law.sf(edges) > 2e-5)]
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * draws.size
    seen = np.bincount(np.searchsorted(edges, draws), minlength=expected.size)
    assert stats.chisquare(seen, expected).pvalue > 1e-4


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (5, 0.9), (31, 0.5), (32, 0.5), (100, 0.17), (1000, 0.97), (10**5, 0.2), (10**12, 3e-12),
     (10**12, 2e-11), (10**12, 0.4)],
)  # fmt: skip
def test_binomial(n, p):
    assert_follows(drawn(n, p), stats.binom(n, p))


@pytest.mark.parametrize("mean", [0.01, 1, 15.9, 16, 100, 1e6, 1e12])
def test_poisson(mean):
    assert_follows(drawn(-1, mean), stats.poisson(mean))


@pytest.mark.parametrize(("n", "p", "always"), [(0, 0.5, 0), (9, 0, 0), (9, 1, 9), (9, 1.5, 9), (-1, 0, 0)])
def test_certain_outcomes(n, p, always):
    assert set(drawn(n, p, 100)) == {always}


@pytest.mark.parametrize(("n", "p"), [(40, 0.45), (300, 0.2), (10**5, 0.003), (10**5, 0.5), (10**9, 0.01)])
def test_every_shortcut_of_the_acceptance_test_is_exact(n, p):
    law = stats.binom(n, p)
    for k in np.unique((law.mean() + np.linspace(-5, 5, 101) * law.std()).astype(int)).tolist():
        height = law.pmf(k) / law.pmf(int((n + 1) * p))
        assert _is_under(height * (1 - 1e-8), k, n, p)
        assert not _is_under(height * (1 + 1e-8), k, n, p)
