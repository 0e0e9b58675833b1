"""The LaTeX fits a page, and its formulas give the derivation's own numbers."""

import re
import shutil
import subprocess
from functools import cache

import pytest
import sympy
from sympy.core.function import AppliedUndef

import exactsar as es
from exactsar import families
from exactsar.symbolic.printing.notation import Notation
from exactsar.symbolic.printing.report_line import Terms, equation
from exactsar.symbolic.printing.sections import Report
from exactsar.symbolic.printing.typesetter import Typesetter

m, r, m1, m2, r1, r2, p, q, n, k = sympy.symbols("m r m1 m2 r1 r2 p q n k")
CASES = {
    "balanced": (families.groups(m, r),),
    "two sizes": (families.groups([m1, m2], [r1, r2]),),
    "adjusted": (families.groups([m1, m2], r), "fixed effects", "adjusted"),
    "bipartite": (families.complete_bipartite(p, q), "intercept"),
    "equal parts": (families.complete_multipartite(m, k),),
    "many sizes": (families.groups(range(2, 8)),),
    "ring": (families.circulant(n, [1, 2]),),
    "odd names": (families.groups(*sympy.symbols("größe ψ")),),
}


@cache
def derived(name):
    return es.derive(*CASES[name])


@cache
def pages():
    results = None, "cdf", "pdf", "spectrum"
    series = derived("balanced").latex(derived("balanced").variance_series(r, 3))
    return [*(derived(name).latex(result) for name in CASES for result in results), series]


@pytest.mark.slow
def test_no_line_is_long_and_nothing_is_left_as_code():
    for page in pages():
        assert max(map(len, page.splitlines())) <= 500
        assert page.isascii()
        assert "*" not in page
        assert "too long" not in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_page_compiles_and_fits(tmp_path):
    body = [f"\\[\n{page}\n\\]" for page in pages()] + [derived("two sizes").latex("all")]
    start = "\\documentclass{article}\\usepackage{amsmath}\\begin{document}\n"
    source = start + "\n\\newpage\n".join(body) + "\n\\end{document}"
    (tmp_path / "all.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "all.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert re.findall("Overfull.*", (tmp_path / "all.log").read_text(encoding="latin-1")) == []


def test_one_result_stands_alone():
    d = derived("two sizes")
    assert "F_{1}" in d.latex("cdf")
    assert "F_{1}" in d.latex()
    assert "score" not in d.latex("cdf")
    assert r"\Pr" not in d.latex("spectrum")
    with pytest.raises(es.InputError, match="'cdf'"):
        d.latex("distribution")
    with pytest.raises(es.InputError, match="no closed form"):
        d.latex("quantile")


def printed(d, result, branch):
    """The formula of one branch, with every name in it replaced by its printed definition."""
    lines = [
        line for line in Report(d, d._model).sections[result]() if line.branch in (None, branch)
    ]
    names = {line.parts[0]: line.parts[1] for line in lines if line.text.startswith("%s = %s")}
    names |= {line.parts[2]: line.parts[3] for line in lines if "multiplicity" in line.text}
    (value,) = (line.parts[0] for line in lines if line.text == f"{result} = %s")
    value = sympy.Add(*value) if isinstance(value, Terms) else value
    for name, body in names.items():
        if isinstance(name, AppliedUndef):
            value = value.replace(name.func, sympy.Lambda(name.args, body))
    for _ in range(3):
        value = value.xreplace(names)
    primes = {s: sympy.Symbol(s.name[0]) for s in value.free_symbols if s.name.endswith("'")}
    return value.xreplace(
        {s: names[plain].xreplace(names).diff(d.z) for s, plain in primes.items()}
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "result", "branch", "z", "expected"),
    [
        ("balanced", "pdf", 0, "1/10", 1.0702879531),
        ("two sizes", "cdf", 2, "1/10", 0.3224419814),
        ("two sizes", "pdf", 0, "-1", 0.0263073956),
        ("two sizes", "pdf", 2, "1/10", 0.9593593495),
    ],
)
def test_the_printed_formulas_give_the_published_values(name, result, branch, z, expected):
    d = derived(name)
    at = {m: 6, r: 5, m1: 3, m2: 6, r1: 2, r2: 1, d.lam: "3/10", d.z: z}
    assert float(printed(d, result, branch).subs(at)) == pytest.approx(expected, abs=1e-10)


def test_a_wide_formula_defines_each_name_that_it_uses():
    wide = sum(sympy.symbols("a:z")) ** 2 / (
        sum(sympy.symbols("x:20")) * sum(sympy.symbols("y:20"))
    )
    page = Typesetter(Notation([])).page([equation(m, wide)])
    assert set(re.findall(r"A_\{\d+\}", page)) == set(re.findall(r"(A_\{\d+\}) =", page)) != set()
    assert all(f"x_{{{i}}}" in page and f"y_{{{i}}}" in page for i in range(20))
