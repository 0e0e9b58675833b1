"""The way out that a message advises is open to the function or the command that was called."""

import inspect
import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import exactsar as es
from exactsar.cli import main

FORMULA = "CRIME ~ INC + HOVAL"


def columns(data):
    return data[["INC", "HOVAL"]].assign(one=1)


# For each function, a call of it on a frame and weights.
CALLS = {
    es.fit: lambda data, W: es.fit(FORMULA, data, W),
    es.fit_arrays: lambda data, W: es.fit_arrays(data["CRIME"], columns(data), W),
    es.moran_test: lambda data, W: es.moran_test(data["CRIME"], columns(data), W),
    es.diagnose: lambda data, W: es.diagnose(W, columns(data), y=data["CRIME"], draws=0),
    es.coverage_study: lambda data, W: es.coverage_study(
        W, 0.3, X=columns(data), beta=[1, 1, 1], draws=2, exact=None
    ),
    es.mle_distribution: lambda data, W: es.mle_distribution(W, 0.3, X=columns(data)),
    es.FitResult.predict: lambda data, W: es.fit(FORMULA, *es.datasets.columbus()).predict(data),
}


def with_cell(value):
    return lambda data, W: (data.assign(INC=[value, *data["INC"][1:]]), W)


def with_island(data, W):
    links = W.to_dense() * (np.arange(49) > 0)[:, None]
    return data, es.Weights(links, W.ids)


FAULTS = {
    "gap": with_cell(np.nan),
    "infinity": with_cell(np.inf),
    "word": with_cell("n.a."),
    "decimal comma": with_cell("1,5"),
    "labels": lambda data, W: (data.assign(INC="low"), W),
    "dates": lambda data, W: (data.assign(INC=pd.Timestamp(2020, 1, 1)), W),
    "collinear": lambda data, W: (data.assign(INC=data["HOVAL"]), W),
    "island": with_island,
    "short": lambda data, W: (data.drop(columns="id")[:-1], W.to_dense()),
    "lacks an id": lambda data, W: (data.set_index("id")[:-1], W),
    "wrong id": lambda data, W: (data.set_index("id").rename({1: 99}), W),
    "sorted": lambda data, W: (data.drop(columns="id").sort_values("INC"), W),
}


def messages(call, *arguments):
    found = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call(*arguments)
        except es.ExactSarError as error:
            found.append(str(error))
    return [*found, *(str(warning.message) for warning in caught)]


def advised(message):
    """The arguments that a message names, other than those of another function that it names."""
    message = re.sub(r"\w\([^()]*=[^()]*\)", "", message)
    names = set(re.findall(r"(?<![\w-])([a-z_]+)=", message))
    if re.search(r"\bC\(|formula", message):
        names.add("formula")
    return names | ({"absorb"} if "absorb" in message else set())


def test_advice_is_recognised():
    assert advised('Give id= and missing="drop", or Weights(matrix, ids=...).') == {"id", "missing"}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("function", CALLS, ids=lambda function: function.__name__)
def test_advice_names_only_the_function_s_own_arguments(columbus, function, fault):
    data, W = columbus
    for message in messages(CALLS[function], *FAULTS[fault](data.copy(), W)):
        assert advised(message) <= set(inspect.signature(function).parameters), message


@pytest.mark.parametrize(("fault", "argument"), [("gap", "missing"), ("island", "islands")])
@pytest.mark.parametrize("function", [es.fit, es.fit_arrays])
def test_the_fitters_do_advise_their_arguments(columbus, function, fault, argument):
    (message,) = messages(CALLS[function], *FAULTS[fault](*columbus))
    assert advised(message) == {argument}


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["gap", "word", "decimal comma", "island", "short"])
@pytest.mark.parametrize("command", [["fit"], ["check", "--draws", "0"]], ids=["fit", "check"])
def test_the_command_line_advises_its_own_flags(columbus, command, fault, tmp_path, capsys):
    data, W = FAULTS[fault](*columbus)
    rows, links = str(tmp_path / "data.csv"), str(tmp_path / "w.mtx")
    data.to_csv(rows, index=False)
    es.write_weights(es.Weights(W) if isinstance(W, np.ndarray) else W, links)
    with suppress(SystemExit):
        main([command[0], "--help"])
    flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
    main([*command, rows, "--formula", FORMULA, "--weights", links])
    message = capsys.readouterr().err
    named = set(re.findall(r"--[a-z-]+", message))
    assert named <= flags
    assert {f"--{name}" for name in advised(message) - {"formula"}} <= named, message
