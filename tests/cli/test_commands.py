import json
import subprocess
import sys

import pytest
from designs import fit_dataset
from references import EXACT, ROOT

from exactsar.cli import main

pytestmark = pytest.mark.slow
DATA, WEIGHTS = (str(ROOT / f"exactsar/datasets/columbus.{kind}") for kind in ("csv", "gal"))
FIT = ["fit", DATA, "--weights", WEIGHTS, "--formula", "CRIME ~ INC + HOVAL"]


@pytest.fixture
def run(capsys):
    def run(*words):
        status = main(list(map(str, words)))
        return status, *capsys.readouterr()

    return run


def test_the_demo_shows_real_data_a_derivation_and_a_table(tmp_path):
    command = [sys.executable, "-m", "exactsar", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    shown = "0.40", "(0.19, 0.71)", "0.001   exact", "INC, total impact", 'report(method="robust")'
    shown += "Pr(F(r, r*(m - 1))", "0.823164068302551767715924548067"
    assert [text for text in shown if text not in done.stdout] == []
    assert done.stderr == ""


def test_the_commands_that_the_demo_names_print_what_it_shows(run):
    demo = run("demo")[1]
    commands = [line.split()[2:] for line in demo.splitlines() if line.startswith("$ ")]
    assert len(commands) == 2
    assert all(run(*words)[1] in demo for words in commands)


@pytest.mark.parametrize("model", ["lag", "error", "durbin"])
def test_json_is_one_object_with_the_exact_results(run, model):
    status, out, err = run(*FIT, "--model", model, "--json")
    record, result = json.loads(out), fit_dataset("columbus", model)
    assert (status, err, record["n"], record["model"]) == (0, "", 49, model)
    for name in ("lam", "lam_se", "sigma2", "loglik"):
        assert record[name] == pytest.approx(getattr(result, name))
    assert record["params"] == pytest.approx(result.params.to_dict())
    assert record["std_errors"] == pytest.approx(result.std_errors.to_dict())
    assert record["exact"]["level"] == 0.95
    for name in ("low", "high", "median_unbiased"):
        assert record["exact"][name] == pytest.approx(EXACT["columbus"][model][name], abs=1e-7)
    assert record["exact"]["pvalue"] == pytest.approx(result.exact_test().pvalue)


@pytest.mark.parametrize(
    ("options", "shown"),
    [
        (["--latex"], r"\begin{tabular}"),
        (["--impacts"], "indirect_se"),
        (["--csv", "--intervals", "guaranteed"], "INC,total,guaranteed"),
        (["--json", "--by", "variable"], '"impacts_by": "variable"'),
        (["--level", "0.9"], "90% interval"),
        (["--model", "slx"], "lag.INC"),
        (["--cov", "sandwich"], "sandwich"),
    ],
)
def test_options_change_the_output(run, options, shown):
    assert shown in run(*FIT, *options)[1]
    assert shown not in run(*FIT)[1]


def test_warnings_go_to_standard_error(run):
    status, out, err = run(*FIT, "--bounds", "-1,0.2", "--json")
    assert (status, json.loads(out)["lam"]) == (0, 0.2)
    assert err.startswith("exactsar: warning:") and "bound" in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([*FIT[:-1], "CRIME ~ INCOME"], "no column 'INCOME'"),
        (["fit", "absent.csv", *FIT[2:]], "absent.csv"),
        ([*FIT, "--level", "95"], "--level"),
        ([*FIT, "--bounds", "1"], "two numbers"),
        ([*FIT, "--plot", "picture.doc"], ".png"),
        ([*FIT, "--model", "slx", "--plot", "picture.png"], "--plot"),
        (["check", "--weights", WEIGHTS, DATA], "--formula"),
        (["check", "--weights", WEIGHTS, "--lam", "2"], "outside the parameter space"),
        (["check", "--weights", DATA], "columbus.csv"),
    ],
)
def test_bad_input_exits_2_with_a_message(run, words, cause):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert err.startswith("exactsar: error:") and cause in err


def test_check_reports_on_the_weights_alone_or_on_a_design(run):
    alone = json.loads(run("check", "--weights", WEIGHTS, "--draws", 0, "--json")[1])
    assert (alone["n"], alone["links"], alone["lam"], alone["study"]) == (49, 230, 0.5, None)
    status, out, _ = run("check", *FIT[1:], "--draws", 50)
    assert status == 0
    assert "0.40389" in out and "of 50 simulated" in out


@pytest.mark.parametrize(
    ("words", "name", "start"),
    [
        (FIT, "fit.png", b"\x89PNG"),
        (FIT, "fit.pdf", b"%PDF"),
        (["check", "--weights", WEIGHTS.replace("columbus", "eire"), "--draws", 0], "w.svg", b"<?"),
    ],
)
def test_plot_writes_a_picture(run, tmp_path, words, name, start):
    assert run(*words, "--plot", tmp_path / name)[0] == 0
    assert (tmp_path / name).read_bytes().startswith(start)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_import_and_a_fit_load_neither_sympy_nor_matplotlib():
    script = (
        "import sys, exactsar as es\n"
        "es.fit('CRIME ~ INC', *es.datasets.columbus()).summary()\n"
        "print(sorted({'sympy', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "[]\n"
