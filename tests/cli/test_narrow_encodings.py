"""Printing where the encoding has no Greek, as for redirected output on Windows."""

import ast
import io
import os
import subprocess
import sys

import pytest
from designs import fit_dataset
from references import ROOT

import exactsar as es
from exactsar.base.console import spell_out_on_standard_streams
from exactsar.cli import main

ENCODINGS = ["ascii", "cp1252", "cp437", "cp932"]
SCRIPT = """
import exactsar as es
data, W = es.datasets.columbus()
result = es.fit("CRIME ~ INC + HOVAL", data, W, bounds=(0.8, 0.9))
print(result.summary(), repr(result), es.mle_distribution(W, 0.3), sep="\\n")
result.lr_test()
"""


@pytest.fixture
def printed(monkeypatch):
    def printed(encoding, action, errors="strict"):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, errors, newline="\n")
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", stream)
            patch.setattr(sys, "stderr", stream)
            spell_out_on_standard_streams()
            action()
        stream.flush()
        return stream.buffer.getvalue().decode(encoding, "surrogateescape")

    return printed


@pytest.mark.slow
def test_a_script_prints_results_warnings_and_errors():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT], env=environment, capture_output=True, encoding="ascii"
    )
    for part in ("Inference on lambda", "sigma^2 = ", "n = 49, lambda = 0.8"):
        assert part in done.stdout
    assert "BoundaryWarning: The estimate of lambda" in done.stderr
    assert "InputError: The null has lambda = 0" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_summary_keeps_its_columns(printed, encoding):
    data, W = es.datasets.columbus()
    result = es.fit("CRIME ~ доход + β", data.rename(columns={"INC": "доход", "HOVAL": "β"}), W)
    for table in printed(encoding, lambda: print(result.summary())).split("\n\n")[1:3]:
        assert len({len(line) for line in table.splitlines()}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ENCODINGS)
def test_the_command_line_spells_its_symbols(printed, encoding):
    text = printed(encoding, lambda: main(["derive", "--groups", "m", "--counts", "r"]))
    assert "_hat" in text
    assert "\\" not in text


def test_symbols_are_spelled_as_they_are_read(printed):
    text = printed("ascii", lambda: print("Pr(λ̂ ≤ λ₀), χ²(1), (I − λW)⁻¹, 2Δ"))
    assert text == "Pr(lambda_hat <= lambda_0), chi^2(1), (I - lambda W)^-1, 2 Delta\n"


def symbols_in(texts):
    return {c for c in set().union(*texts) if ord(c) > 255 and c.isprintable()} - {"€"}


def sentences_in(source):
    messages = (n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Constant))
    # Single words are patterns and signs that the readers of files look for.
    return [n.value for n in messages if isinstance(n.value, str) and " " in n.value.strip()]


def test_every_symbol_in_the_package_has_a_spelling(printed):
    sources = [path.read_text(encoding="utf-8") for path in ROOT.glob("exactsar/**/*.py")]
    assert any("λ" in symbols_in(sentences_in(source)) for source in sources)
    unspelt = {c for c in symbols_in(sources) if "\\" in printed("ascii", lambda c=c: print(c))}
    suspects = (source for source in sources if unspelt & set(source))
    assert not unspelt & symbols_in(text for source in suspects for text in sentences_in(source))


def test_utf_8_and_a_chosen_handler_are_left_alone(printed):
    result = fit_dataset("columbus")
    assert printed("utf-8", lambda: print(result.summary())) == result.summary() + "\n"
    assert printed("ascii", lambda: print("λ"), "xmlcharrefreplace") == "&#955;\n"
    assert printed("ascii", lambda: print("λ \udcff"), "surrogateescape") == "lambda \udcff\n"


def test_files_stay_utf_8(printed, tmp_path):
    table = es.Table(("weights", "cdf"), (("λ × Омск", "0.5"),), 1)
    printed("cp1252", lambda: table.save(tmp_path / "table.csv"))
    assert "λ × Омск" in (tmp_path / "table.csv").read_text(encoding="utf-8")


def test_impacts_and_tables_of_the_law_keep_their_columns(printed, tmp_path):
    data, _ = es.datasets.columbus()
    data = data.rename(columns={"INC": "доход", "HOVAL": "β"}).assign(g=data.index % 5)
    data.to_csv(tmp_path / "d.csv")
    words = ["fit", str(tmp_path / "d.csv"), "--groups", "g", "--formula", "CRIME ~ доход + β"]
    impacts = printed("ascii", lambda: main([*words, "--impacts"])).split("Average impacts\n")[1]
    assert len({len(line) for line in impacts.splitlines()}) == 1
    table = es.Table(("weights", "cdf"), (("λ × Омск", "0.5"), ("plain", "0.7")), 1)
    lines = printed("ascii", lambda: print(table)).splitlines()
    assert len({len(line) for line in lines}) == 1
