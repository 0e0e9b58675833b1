import csv
import io
import json
import pickle
import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import exactsar as es
from exactsar.cli import main
from exactsar.families import complete_bipartite, groups

FIRST = "0.8231640683025517677159245480669966059969247383450307888"
SMALL = groups([2, 3, 4])
FORMATS = ("text", "csv", "markdown", "latex", "json")


def command(capsys, words):
    code = main(["table", *words.split()])
    return code, *capsys.readouterr()


@pytest.mark.parametrize("format", FORMATS)
def test_no_format_loses_a_digit(format, capsys):
    text = es.table(SMALL, 0.3, 0.5, digits=55).render(format)
    assert re.search(rf"{FIRST}\D", text)
    words = f"--groups 2,3,4 --lam 0.3 --z 0.5 --digits 55 --format {format}"
    assert command(capsys, words) == (0, text, "")


def test_rows_cover_the_grids_in_order():
    families = {"a": SMALL, "b": groups([6], 5)}
    table = es.table(families, [0.3, "-1/3"], "-0.2:0.1:0.1", columns=["pdf", "sf"])
    assert table.columns == ("weights", "lam", "z", "pdf", "sf")
    assert [row[:3] for row in table.rows] == [
        (name, lam, z)
        for name in "ab"
        for lam in ("0.3", "-1/3")
        for z in ("-0.2", "-0.1", "0", "0.1")
    ]
    for name, lam, z, pdf, sf in table.rows:
        law = es.mle_distribution(families[name], lam)
        assert [float(pdf), float(sf)] == pytest.approx([law.pdf(z), law.sf(z)], rel=6e-10)


@pytest.mark.slow
def test_quantiles_summaries_and_regressors():
    balanced = groups([6], 5)
    assert es.table(balanced, 0.3, quantiles=0.5).rows == (("0.3", "0.5", "0.2646962486"),)
    assert es.table(balanced, 0.3, columns="mean").rows == (("0.3", "0.2091385376"),)
    assert es.table(complete_bipartite(2, 5), 0.3, -0.4, X=[1] * 7).rows[0][2] == "0.2082247617"


def test_critical_values():
    table = es.table(groups([6], 5), [0, 0.3], critical=0.05, digits=11)
    assert table.columns[2:] == ("lower", "upper", "umpi_lower", "umpi_upper")
    assert table.rows[0][-1] == "2.6029874028"
    assert float(table.rows[0][-2]) == pytest.approx(stats.f.ppf(0.05, 5, 25), rel=1e-10)
    estimates, statistics = np.array(table.rows[1][2:], dtype=float).reshape(2, 2)
    assert ((estimates + 5) / (5 * (1 - estimates))) ** 2 == pytest.approx(statistics, rel=1e-9)
    assert es.table(SMALL, 0, critical=0.05).columns[2:] == ("lower", "upper")


def test_extreme_numbers_in_each_format():
    table = es.table(SMALL, "1e-7", ["0.999999", 1], columns="sf,logsf", digits=3)
    tiny = table.rows[0][2]
    assert re.fullmatch(r"\d\.\d\de-3\d", tiny)
    assert table.rows[1] == ("1e-7", "1", "0", "-inf")
    assert rf"${tiny[:4]} \times 10^{{{tiny[5:]}}}$" in table.render("latex")
    assert r"$-\infty$" in table.render("latex")
    assert json.loads(table.render("json"))["rows"][0]["sf"] == tiny


def test_the_frame_and_the_pickle_keep_the_digits():
    table = es.table(SMALL, 0.3, [0.5, "1/3"], digits=55)
    frame = table.to_frame()
    assert (frame["cdf"][0], frame["z"][1]) == (Decimal(FIRST), Fraction(1, 3))
    assert pickle.loads(pickle.dumps(table)) == table


def test_names_stay_text():
    names = ["=1+1", "-2", '007, "x"', "a_b & 50% \\input{x}|\nc", "[1]"]
    table = es.table(dict.fromkeys(names, SMALL), 0, 0)
    read = [row[0] for row in csv.reader(io.StringIO(table.render("csv")))]
    assert read[1:] == ["'=1+1", "'-2", *names[2:]]
    assert r"a\_b \& 50\% \textbackslash{}input\{x\}\textbar{} c &" in table.render("latex")
    assert "\n{}[1] &" in table.render("latex")
    assert [len(re.findall(r"(?<!\\)\|", s)) for s in table.render("markdown").splitlines()] == [
        5
    ] * 7
    assert [row["weights"] for row in json.loads(table.render("json"))["rows"]] == names


def test_a_file_is_replaced_only_by_a_complete_table(tmp_path):
    path = tmp_path / "t.json"
    path.write_text("old")
    for partial in ("t.json.partial", "t.json.partial-2"):
        with pytest.raises(
            es.PrecisionError, match=rf"row \(0.3, -0.6534997\).*1 finished.*{partial}"
        ):
            es.table(SMALL, 0.3, [0.5, "-0.6534997"], method="zonal", output=path)
        kept = json.loads((tmp_path / partial).read_text())
        assert (kept["complete"], len(kept["rows"]), path.read_text()) == (False, 1, "old")
    table = es.table(SMALL, 0.3, [0.5, 0.6], output=path)
    assert path.read_text() == table.render("json")
    assert len(list(tmp_path.iterdir())) == 3


def test_saving_keeps_a_link_and_the_permissions(tmp_path):
    real, link = tmp_path / "real", tmp_path / "t.tex"
    real.write_text("old")
    real.chmod(0o600)
    link.symlink_to(real)
    table = es.table(SMALL, 0.3, 0.5)
    table.save(link)
    assert (link.is_symlink(), real.read_text()) == (True, table.render("latex"))
    assert real.stat().st_mode & 0o777 == 0o600


def test_the_command_takes_families_and_files(tmp_path, capsys):
    path = tmp_path / "w.gal"
    es.write_weights(groups([2, 3, 4], normalize=None), path)
    words = f"--balanced 4:6:2 --counts 3,5 --star 5 --lattice 2,3 --weights {path}"
    code, out, _ = command(capsys, f"{words} --lam 0.3 --z 0.5 --format csv")
    found = {row["weights"]: row["cdf"] for row in csv.DictReader(io.StringIO(out))}
    assert (code, len(found)) == (0, 7)
    assert (found["m=4 r=3"], found[str(path)]) == ("0.8429214688", "0.8231640683")
    code, out, _ = command(capsys, "--bipartite 2,5 --intercept 1 --lam 0.3 --z -0.4 --columns pdf")
    assert out.split()[-1] == "1.016518280"
    code, _, err = command(capsys, f"--weights {path} --lam 0 --z 0 --output {path}")
    assert (code, "would replace the weights file" in err) == (2, True)


def test_progress_goes_to_standard_error(capsys):
    quiet = command(capsys, "--groups 2,3 --lam 0 --z 0,0.5")
    _, out, err = command(capsys, "--groups 2,3 --lam 0 --z 0,0.5 --progress")
    assert (out, "2/2" in err, quiet[2]) == (quiet[1], True, "")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--lam 0 --z 0", "Say which weights"),
        ("--groups 2,3 --lam 0", "Say what to tabulate"),
        ("--groups 2,x --lam 0 --z 0", "--groups must be a finite number"),
        ("--groups 2.5 --lam 0 --z 0", "whole number"),
        ("--groups 2,3 --counts 1,2,3 --lam 0 --z 0", "3 counts"),
        ("--star 4 --counts 2 --lam 0 --z 0", "--counts goes with"),
        ("--lattice 4 --lam 0 --z 0", "two sizes"),
        ("--groups 6 --groups 2 --lam 0,-2 --z 0", "'groups 2': lam=-2 is outside"),
        ("--groups 2,3 --lam 0 --z 0:1:0", "not a range"),
        ("--groups 2,3 --lam 0 --z 0:1:1e-30", "more than 1,000,000"),
        ("--groups 2,3 --lam 0:0.9:0.0001 --z 0:1:0.001", "more than 1,000,000"),
        ("--groups 2,3 --lam 0:0.9:0.001 --z 0:1:0.01 --digits 9000", "500,000,000 digits"),
        ("--groups 2,3 --lam 0 --z 0 --digits 1000000", "limited to 10,000"),
        ("--groups 2,3 --lam 0 --z 0 --quantiles 0.5", "one grid"),
        ("--groups 2,3 --lam 0 --critical 5", "takes probabilities"),
        ("--groups 2,3 --lam 0 --z 0 --columns ppf", "no column 'ppf'"),
        ("--groups 2,3 --lam 0 --critical 0.05 --columns umpi_upper", "groups of one size"),
        ("--groups 2,3,4 --lam 0 --z 0.5 --method closed-form", 'Use method="contour"'),
        ("--groups 2,3 --lam 0 --z 0 --jobs 1000", "limited to 256"),
        ("--groups 2,3 --lam 0 --z 0 --output no/such/folder.csv", "Cannot write"),
        ("--groups 2,3 --lam 0 --z 0 --output .", "folder"),
    ],
)
def test_bad_input_exits_2_before_any_output(words, message, capsys):
    code, out, err = command(capsys, words)
    assert (code, out) == (2, "")
    assert message in err


def test_a_list_of_families_is_named_after_them():
    table = es.table([SMALL, es.families.star(4), es.families.path(3)], 0, 0)
    assert [row[0] for row in table.rows] == [
        "groups of 2, 3, 4 with counts 1, 1, 1",
        "complete multipartite graph with parts of 1, 3",
        "W3",
    ]


def test_a_function_for_x_is_given_the_public_weights():
    def intercept(W):
        assert isinstance(W, es.Weights)
        return [1] * W.n

    assert es.table(complete_bipartite(2, 5), 0.3, -0.4, X=intercept).rows[0][2] == "0.2082247617"


def test_markdown_keeps_the_heads_as_they_are_typed():
    table = es.table({"a_b": groups([6], 5)}, 0, critical=0.05, columns="umpi_lower")
    head, _, row = table.render("markdown").splitlines()
    assert (head, row.split()[1]) == ("| weights | lam | alpha | umpi_lower |", r"a\_b")


@pytest.mark.slow
def test_a_table_of_the_error_model():
    data, W = es.datasets.columbus()
    X = data[["INC", "HOVAL"]].assign(one=1)
    assert es.table(W, 0.4, 0.4, X=X, model="error").rows == (("0.4", "0.4", "0.6468149839"),)


def test_a_table_of_the_adjusted_estimator_on_the_command_line(capsys):
    from exactsar.cli import main

    line = "table --groups 2,3,4 --lam 0.3 --z 1.1 --intercept 1 --estimator adjusted"
    main(line.split())
    law = es.mle_distribution(es.families.groups([2, 3, 4]), 0.3, X=[1] * 9, estimator="adjusted")
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(law.cdf(1.1), rel=1e-9)
