"""Functions with no outcome take X by position, and say so if its labels disagree."""

import pytest

import exactsar as es

DATA, W = es.datasets.columbus()
CALLS = {
    "simulate": lambda X: es.simulate(W, 0.3, X=X, beta=[1]),
    "law": lambda X: es.mle_distribution(W, 0.3, X=X, beta=[1]),
    "moran_power": lambda X: es.moran_power(W, 0.3, X=X, beta=[1]),
    "table": lambda X: es.table(W, 0.3, 0.5, X=X, beta=[1], progress=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
@pytest.mark.parametrize("frame", [DATA, DATA.set_index("id")], ids=["numbered", "by id"])
def test_sorted_regressors_are_noticed(call, frame):
    call(frame[["INC"]])
    with pytest.warns(es.InputWarning, match="meet the units by position"):
        call(frame[["INC"]].sort_values("INC"))
