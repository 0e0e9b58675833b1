import csv
import io
import json
import math
from html.parser import HTMLParser

import pytest

from exactsar.io.records import json_text
from exactsar.io.render import Csv, Html, Latex, Markdown, Text, Writer
from exactsar.io.tabular import Document, Tabular

NAMES = ['a,"b"', "<i>&amp;", "x|y", "two\nlines", " spaced"]
TABLE = Tabular.labelled(["", "a|b"], [[name, "1.5"] for name in NAMES])


def test_other_readers_get_the_names_back():
    assert [row[0] for row in csv.reader(io.StringIO(str(Csv(TABLE))))] == ["", *NAMES]
    parser, texts = HTMLParser(), []
    parser.handle_data = texts.append
    parser.feed(Html.document(Document("<title>", ["n < 5"], [TABLE], ["<note>"])))
    assert {*NAMES, "<title>", "n < 5", "<note>"} <= set(texts)


def test_no_name_adds_a_line_or_a_column():
    assert [len(line) for line in str(Text(TABLE)).splitlines()] == [15] * 6
    lines = str(Markdown(TABLE)).replace(r"\|", "").splitlines()
    assert [line.count("|") for line in lines] == [3] * 7
    lines = str(Latex(TABLE)).replace(r"\&", "").splitlines()
    assert [line.count("&") for line in lines if line.endswith(r"\\")] == [1] * 6


@pytest.mark.parametrize("format", [Text, Markdown, Latex, Html, Csv])
def test_each_row_is_written_before_the_next_is_computed(format):
    stream, lengths = io.StringIO(), []

    def rows():
        for row in TABLE.rows:
            lengths.append(len(stream.getvalue()))
            yield row

    Writer(format(TABLE)).write(rows(), stream)
    assert (lengths[0], len(set(lengths))) == (0, len(NAMES))
    assert stream.getvalue() == str(format(TABLE))


def test_json_has_null_for_what_is_not_finite():
    record = {"ends": (-math.inf, 1.0), "inner": {"errors": [math.nan]}}
    assert json.loads(json_text(record)) == {"ends": [None, 1.0], "inner": {"errors": [None]}}
