"""Every example in the manual runs, and shows what it prints."""

import doctest
import re
import shlex
import shutil
import warnings

import pytest
from references import ROOT

import exactsar as es
from exactsar.cli import main

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def run_python(block, names, page):
    if ">>>" not in block:
        exec(compile(block, str(page), "exec"), names)
        return
    test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
    report = []
    failed = doctest.DocTestRunner(optionflags=FLAGS).run(
        test, out=report.append, clear_globs=False
    )
    assert not failed.failed, "".join(report)
    names.update(test.globs)


def run_console(block, capsys):
    for entry in re.split(r"^\$ ", block.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
        command, _, expected = entry.partition("\n")
        words = shlex.split(command)
        if words[0] != "exactsar":
            continue
        capsys.readouterr()
        status, out, err = main(words[1:]), *capsys.readouterr()
        assert status == (2 if "error:" in expected else 0), err
        shown = [out, err + out]
        matches = (doctest.OutputChecker().check_output(expected, text, FLAGS) for text in shown)
        assert not expected.strip() or any(matches), f"$ {command}\n{shown[1]}"


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    shutil.copytree(
        ROOT / "exactsar/datasets", "exactsar/datasets", ignore=shutil.ignore_patterns("*.py*")
    )
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.ExactSarWarning)
        for language, block in re.findall(
            r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
        ):
            if language in ("python", "pycon"):
                run_python(block, names, page)
            elif language == "console":
                run_console(block, capsys)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/reference.md").read_text("utf-8")
    names = [*es.__all__, *(name for name in dir(es.FitResult) if not name.startswith("_"))]
    assert [name for name in names if not re.search(rf"`[\w.]*\b{name}\b", text)] == []
