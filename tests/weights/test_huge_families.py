"""A family too large to spell out gives an answer from its patterns, or a refusal."""

import pytest
from scipy import stats

import exactsar as es
from exactsar import families

HUGE = {
    "many groups": families.groups([5], 10**12),
    "one group": families.complete(10**12),
    "directed blocks": families.blocks([2, 3], [[1, 2], [1, 0]], 10**12),
    "cycle": families.cycle(10**12),
    "product": families.product(families.cycle(10**6), families.path(10**6), "cartesian"),
}
CALLS = {
    "ids": lambda W: W.ids,
    "islands": lambda W: W.islands,
    "eigenvalues": lambda W: W.eigenvalues(),
    "to_sparse": lambda W: W.to_sparse(),
    "Weights": es.Weights,
    "simulate": lambda W: es.simulate(W, 0.3),
    "moran_power": lambda W: es.moran_power(W, 0.3),
    "convert_lambda": lambda W: es.convert_lambda(0.3, W, W),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("W", HUGE.values(), ids=HUGE)
def test_spelling_it_out_is_refused(W, call):
    with pytest.raises(es.InputError, match="over the limit"):
        call(W)


@pytest.mark.parametrize(("count", "digits"), [(10**9, None), (10**12, 15)])
def test_the_law_needs_only_the_patterns(count, digits):
    z = 0.3 + count**-0.5 / 2
    ratio = (4 + z) / (1 - z) / (4.3 / 0.7)
    law = es.mle_distribution(families.groups([5], count), 0.3, digits=digits)
    # Paulson's normal form of F errs by O(1/count). Older scipy's own F loses digits at this size.
    root, above, below = ratio ** (2 / 3), 2 / (9 * count), 2 / (36 * count)
    score = ((root - 1) - below * root + above) / (below * root**2 + above) ** 0.5
    assert float(law.cdf(z)) == pytest.approx(stats.norm.cdf(score), abs=1e-9)
