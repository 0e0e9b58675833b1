"""The manual as a site, for `make docs`: these pages, and one for each public name."""

import inspect
import re
import shutil
import sys
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS))

from public_names import public_names  # noqa: E402

import exactsar  # noqa: E402

project, release = "exactsar", exactsar.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
# The source is the whole checkout, as the pages link to the READMEs of its other folders.
root_doc = "docs/index"
include_patterns = ["docs/**", "CHANGELOG.md", "examples/*", "derivations/*", "tests/data/*"]
exclude_patterns = [".*", "site", "exactsar"]
default_role = "literal"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes = False
autodoc_typehints = "none"
numpydoc_show_class_members = False
html_theme, html_title, html_show_copyright = "furo", f"exactsar {release}", False
html_math_renderer = "mathml"
html_static_path, html_css_files = ["site.css"], ["site.css"]


def write_api_pages(app):
    """A page for each name, which lists the names within it."""
    folder, names = DOCS / "api", {"exactsar": exactsar, **dict(public_names())}
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for path, value in names.items():
        inner = [name for name in names if name.rpartition(".")[0] == path]
        title = path.removeprefix("exactsar.") if path != "exactsar" else "Every public name"
        lines = [title, "=" * len(title), "", f".. auto{_kind(path, value, names)}:: {path}", ""]
        if inner:
            lines += [".. toctree::", "   :hidden:", "", *(f"   {_file(n)}" for n in inner), ""]
            lines += [".. list-table::", ""]
        for name in inner:
            purpose = re.split(r"(?<=\.)\s", inspect.getdoc(names[name]) or "")[0].replace(
                "\n", " "
            )
            lines += [
                f"   * - :doc:`{name.rpartition('.')[2]} <{_file(name)}>`",
                f"     - {purpose}",
            ]
        (folder / f"{_file(path)}.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _file(path):
    """`table` and `Table` must differ on a disk that ignores case."""
    return path + "-class" * path.rpartition(".")[2][0].isupper()


def _kind(path, value, names):
    if inspect.ismodule(value):
        return "module"
    if inspect.isclass(value):
        return "class"
    if inspect.isclass(names[path.rpartition(".")[0]]):
        return "method" if callable(value) else "property"
    return "function" if callable(value) else "data"


def as_mathml(writer, node):
    """Browsers set MathML themselves, so the site needs no script from elsewhere."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def write_front_door(app, error):
    page = '<meta http-equiv="refresh" content="0; url=docs/index.html">\n'
    (Path(app.outdir) / "index.html").write_text(page, encoding="utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", (as_mathml, None), (as_mathml, None))
    app.connect("builder-inited", write_api_pages)
    app.connect("build-finished", write_front_door)
