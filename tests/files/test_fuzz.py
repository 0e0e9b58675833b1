"""Any bytes give a result or an InputError: never another exception, never a hang."""

import io
import re
import struct
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

import exactsar as es
from exactsar.design.building import build_design

LINKS = b"1 2 0.5\n2 1 1\n2 3 2\n3 2 1\n"
TABLE = pd.DataFrame({"id": [1, 2, 3], "y": [1.5, 2, 4], "g": ["a", "b", "a"]})
PIECES = [
    *(bytes([b]) for b in b'\n\r\t ,;|"#%.-0129ae\0\xff'),
    *(b"\xff\xfe", b"\xef\xbb\xbf", b"NA", b"nan", b"1e999", b"1e-320", b"1e308", b"1000000000"),
    *(b"9" * 30, b"9" * 5000, b"1,000", b"source", b"target", b"Total", "²٣\u2028".encode()),
]


def in_memory(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


WEIGHTS = {
    "w.gal": b"0 3 layer id\n1 1\n2\n2 2\n1 3\n3 1\n2\n",
    "w.gwt": b"0 3 layer id\n" + LINKS,
    "w.mtx": b"%%MatrixMarket matrix coordinate real general\n"
    b'%exactsar {"version": 1, "id_column": null, "ids": [1, 2, 3]}\n3 3 4\n' + LINKS,
    "array.mtx": b"%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
    "arcgis.txt": b"id\n" + LINKS,
    "stata.txt": b"2\n1 0 1\n2 1 0\n",
    "nlist.txt": b"3\n1 2\n2 1 3\n3\n",
    "edges.csv": b"source,target,weight\n" + LINKS.replace(b" ", b","),
    "w.dat": LINKS,
    "matrix.csv": b",a,b\na,0,1\nb,1,0\n",
    "w.swm": b"id;x\n" + struct.pack("<5i2d2i", 2, 0, 1, 1, 2, 1, 1, 2, 0),
    "w.npz": in_memory(lambda f: sp.save_npz(f, sp.csr_array(np.eye(2)[::-1]), compressed=False)),
    "w.npy": in_memory(lambda f: np.save(f, np.eye(2)[::-1])),
}
DATA = {
    "data.csv": b"Title\n\n" + TABLE.to_csv(index=False).encode(),
    "european.csv": TABLE.to_csv(index=False, sep=";", decimal=",").encode(),
    "data.xlsx": in_memory(TABLE.to_excel),
    "data.dta": in_memory(TABLE.to_stata),
    "data.parquet": in_memory(TABLE.to_parquet),
}
# These examples are cheap, so they get more than the profile's share.
often = settings(max_examples=3 * settings().max_examples)


@st.composite
def damaged(draw, sound):
    scraps = st.lists(st.sampled_from(PIECES), max_size=4).map(b"".join) | st.binary(max_size=4)
    content = draw(st.sampled_from([sound, sound, sound, b""]))
    for _ in range(draw(st.integers(1, 5))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 2, 6, len(content)]))
        content = content[:start] + draw(scraps) + content[end:]
    return content


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


def outcome(read):
    """The result, or the message of the InputError."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", es.ExactSarWarning)
        try:
            return read()
        except es.InputError as error:
            return str(error)


@pytest.mark.slow
@pytest.mark.parametrize("name", WEIGHTS)
@often
@given(st.data())
def test_damaged_weights(folder, name, data):
    (folder / name).write_bytes(content := data.draw(damaged(WEIGHTS[name])))
    found = outcome(lambda: es.read_weights(folder / name, None))
    if isinstance(found, str):
        is_binary = name.endswith((".swm", ".npz", ".npy")) or content[:2] in (b"\x1f\x8b", b"PK")
        assert re.search(name + ("" if is_binary else r", line \d+: "), found)
    else:
        assert np.isfinite(found.to_sparse().data).all()
        assert len(set(found.ids)) == found.n


@pytest.mark.slow
@pytest.mark.parametrize("name", DATA)
@given(st.data())
def test_damaged_data(folder, name, data):
    for _ in range(5 if name.endswith(".csv") else 1):
        (folder / name).write_bytes(data.draw(damaged(DATA[name])))
        frame = outcome(lambda: es.read_data(folder / name))
        if isinstance(frame, str):
            assert name in frame
            continue
        W = es.Weights(1 - np.eye(3), [1, 2, 3])
        design = outcome(lambda: build_design("y ~ g", frame, W, missing="absent"))  # noqa: B023
        assert isinstance(design, str) or np.isfinite(design.X).all()


@often
@given(st.lists(st.sampled_from([*"yg~+-*:()`01.|^' ", "id", "C(", "log(", "I("])))
def test_any_formula(words):
    design = outcome(lambda: build_design("y ~ " + "".join(words), TABLE, 1 - np.eye(3)))
    assert isinstance(design, str) or design.X.shape == (3, len(design.names))
