import gzip
import io
import json
import pickle
import struct
import warnings
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from references import SMALL_SETS, shared

import exactsar as es
from exactsar.weights.value import as_public, links_of

MATRIX = [[0, 0.5, 0, 0], [0.25, 0, 2, 0], [0, 1.5, 0, 4], [0, 0, 1, 0]]
PATH = (np.array(MATRIX) > 0) * 1.0
LINKS = "1 2 0.5\n2 1 0.25\n2 3 2\n3 2 1.5\n3 4 4\n4 3 1\n"
GAL_BODY = "1 1\n2\n2 2\n1 3\n3 2\n2 4\n4 1\n3\n"
ROWS = [" ".join(map(str, row)) for row in MATRIX]
NUMBERED = "".join(f"{i} {row}\n" for i, row in enumerate(ROWS, 1))
BANNER = "%%MatrixMarket matrix coordinate real general\n"


def swm(header, fixed=False, integer="i"):
    parts = [header + b"\n", struct.pack(f"<2{integer}", 4, 0)]
    for i, row in enumerate(np.array(MATRIX), 1):
        ends = np.flatnonzero(row)
        values = [1.0] if fixed else row[ends]
        layout = f"<{2 + len(ends)}{integer}{len(values) + 1}d"
        parts.append(struct.pack(layout, i, len(ends), *(ends + 1), *values, row.sum()))
    return b"".join(parts)


def in_memory(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


VALUED = {
    "w.gwt": "0 4 layer id\n" + LINKS,
    "old.gwt": "4\n" + LINKS,
    "w.kwt": "0 4 layer id\n" + LINKS,
    "gwt.txt": "0 4 layer id\n" + LINKS,
    "arcgis.txt": "id\n1 1 0.0\n" + LINKS,
    "w.dat": LINKS,
    "commas.dat": LINKS.replace(".", ","),
    "matlab.dat": in_memory(lambda f: np.savetxt(f, np.loadtxt(io.StringIO(LINKS)))),
    "snap.txt": "# Directed graph of four nodes\n# from to weight\n" + LINKS,
    "w.csv": "source,target,weight\n" + LINKS.replace(" ", ","),
    "titled.csv": "Links, 2020\n\nFrom ; To ; Weight\n" + LINKS.replace(" ", ";").replace(".", ","),
    "unfamiliar.tsv": "a\tb\tc\n" + LINKS.replace(" ", "\t"),
    "reordered.csv": "weight,target,kind,source\n"
    + "".join("{2},{1},road,{0}\n".format(*line.split()) for line in LINKS.splitlines()),
    "pandas.csv": pd.read_csv(io.StringIO("focal neighbor weight\n" + LINKS), sep=" ").to_csv(),
    "w.csv.gz": gzip.compress(("i,j,w\n" + LINKS.replace(" ", ",")).encode()),
    "labelled.csv": pd.DataFrame(MATRIX, [1, 2, 3, 4], [1, 2, 3, 4]).to_csv(),
    "permuted.csv": pd.DataFrame(MATRIX, [1, 2, 3, 4], [1, 2, 3, 4])[[3, 1, 4, 2]].to_csv(),
    "r.csv": pd.DataFrame(MATRIX, [1, 2, 3, 4], ["V1", "V2", "V3", "V4"]).to_csv(),
    "r_names.csv": pd.DataFrame(MATRIX, [1, 2, 3, 4], ["X1", "X2", "X3", "X4"]).to_csv(),
    "top.csv": pd.DataFrame(MATRIX, columns=[1, 2, 3, 4]).to_csv(index=False),
    "side.csv": NUMBERED.replace(" ", ","),
    "w.xlsx": in_memory(pd.DataFrame(MATRIX, [1, 2, 3, 4], [1, 2, 3, 4]).to_excel),
    "stata.txt": "4\n" + NUMBERED,
    "w.mtx": BANNER + "% note\n4 4 6\n" + LINKS,
    "array.mtx": in_memory(lambda f: scipy.io.mmwrite(f, np.array(MATRIX))),
    "mtx.txt": in_memory(lambda f: scipy.io.mmwrite(f, sp.coo_array(MATRIX))),
    "old.swm": swm(b"id;Unknown"),
    "new.swm": swm(b"VERSION@10.1;UNIQUEID@id;FIXEDWEIGHTS@False"),
    "long.swm": swm(b"VERSION@10.1;UNIQUEID@id;HASID64@True", integer="q"),
    "short.swm": swm(b"VERSION@10.1;UNIQUEID@id;HASID64@False"),
    "one.gwt": "1 4 layer id\n" + LINKS,
    "one.txt": "1 4 layer id\n" + LINKS,
    "ids.npz": in_memory(lambda f: np.savez(f, W=MATRIX, ids=[1, 2, 3, 4])),
}
BINARY = {
    "new.gal": "0 4 layer id\n" + GAL_BODY,
    "old.gal": "4\n" + GAL_BODY,
    "gal.txt": "4\n" + GAL_BODY,
    "nlist.txt": "4\n1 2\n2 1 3\n3 2 4\n4 3\n",
    "banded.txt": "4 1 1\n1 2\n2 1 3\n3 2 4\n4 3\n",
    "bare.csv": "1,2\n2,1\n2,3\n3,2\n3,4\n4,3\n",
    "spreadsheet.csv": "source,target\n1.0,2\n2,1.0\n2,3\n3,2\n3,4\n4.0,3.0\n",
    "half.mtx": "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 3\n2 1\n3 2\n4 3\n",
    "triangle.mtx": in_memory(lambda f: scipy.io.mmwrite(f, PATH, symmetry="symmetric")),
    "unsigned.mtx": in_memory(lambda f: scipy.io.mmwrite(f, sp.coo_array(PATH, dtype="uint32"))),
    "unsigned_array.mtx": in_memory(lambda f: scipy.io.mmwrite(f, np.array(PATH, "uint64"))),
    "fixed.swm": swm(b"VERSION@10.1;UNIQUEID@id;FIXEDWEIGHTS@True", fixed=True),
}
UNLABELLED = {
    "bare.csv": "\n".join(ROWS).replace(" ", ","),
    "bare.txt": "\n".join(ROWS),
    "pandas.csv": pd.DataFrame(MATRIX).to_csv(index=False),
    "noid.txt": "4\n" + "\n".join(ROWS),
    "w.npy": in_memory(lambda f: np.save(f, MATRIX)),
    "csr.npz": in_memory(lambda f: sp.save_npz(f, sp.csr_array(MATRIX))),
    "coo.npz": in_memory(lambda f: sp.save_npz(f, sp.coo_matrix(MATRIX))),
}


@pytest.mark.parametrize(
    ("files", "matrix", "ids"),
    [(VALUED, MATRIX, (1, 2, 3, 4)), (BINARY, PATH, (1, 2, 3, 4)), (UNLABELLED, MATRIX, None)],
)
def test_every_format_gives_the_same_matrix(saved, files, matrix, ids):
    for name, content in files.items():
        W = es.read_weights(saved(name, content), None, values="weights")
        assert_array_equal(W.to_dense(), matrix, name)
        assert links_of(W).labels == ids, name


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\r\n", "\r", " \n\n"])
def test_encodings_and_line_ends_change_nothing(saved, encoding, end):
    for name, text in VALUED.items():
        if isinstance(text, str):
            path = saved(name, text.replace("\n", end).encode(encoding))
            assert_array_equal(
                es.read_weights(path, None, values="weights").to_dense(), MATRIX, name
            )


def test_files_from_real_tools_read_as_libpysal_reads_them():
    expected = json.loads(shared("formats/expected.json").read_text())
    for name, facts in expected.items():
        matrix = es.read_weights(shared(f"formats/{name}"), None, self_links="keep").to_sparse()
        found = (matrix.shape[0], matrix.nnz, matrix.sum(), np.count_nonzero(matrix.diagonal()))
        assert found == pytest.approx(tuple(facts.values()), abs=1e-6), name


@pytest.mark.parametrize("name", SMALL_SETS)
def test_the_data_sets_are_the_published_ones(name):
    data, W = getattr(es.datasets, name)()
    pd.testing.assert_frame_equal(data, pd.read_csv(shared(f"data/{name}.csv")))
    edges = es.read_weights(shared(f"data/{name}_edges.csv"))
    assert W.ids == edges.ids == tuple(data["id"])
    assert_array_equal(W.to_dense(), edges.to_dense())


def test_row_standardising_stays_exact(saved):
    W = es.read_weights(saved("w.gal", "4\n1 3\n2 3 4\n2 1\n1\n3 1\n1\n4 1\n1\n"))
    assert links_of(W).exact_entries()[0, 1] == Fraction(1, 3)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("0 4 my county layer FIPS", "FIPS"),
        ('0 4 "my layer" FIPS', "FIPS"),
        ('0 4 "my layer" "area code"', "area code"),
        ("0 4 Unknown Unknown", None),
        ("0 4", None),
    ],
)
def test_a_layer_name_may_have_spaces(saved, header, column):
    for name, body in (("w.gal", GAL_BODY), ("w.gwt", LINKS)):
        W = es.read_weights(saved(name, f"{header}\n{body}"), values="binary")
        assert (W.n, links_of(W).id_column) == (4, column)


def test_codes_stay_text_and_r_numbers_do_not(saved):
    assert es.read_weights(saved("w.gal", "2\n01 1\n10\n10 1\n01\n")).ids == ("01", "10")
    assert es.read_weights(saved("w.csv", "from,to\n1e+05,7\n7,100000\n")).ids == (7, 100000)
    assert es.read_weights(saved("w.csv", "from,to\nNA,ZA\nZA,NA\n")).ids == ("NA", "ZA")


@pytest.mark.parametrize("island", ["2 0\n\n", "2 0\n"])
def test_a_gal_island_may_lack_its_empty_line(saved, island):
    assert es.read_weights(saved("w.gal", f"3\n1 1\n3\n{island}3 1\n1\n")).islands == (2,)


def test_a_gwt_counts_units_that_it_never_mentions(saved):
    W = es.read_weights(saved("w.gwt", "0 4 layer id\n3 1 1\n1 3 1\n"))
    assert (W.ids, W.islands) == ((1, 2, 3, 4), (2, 4))
    W = es.read_weights(saved("w.gwt", "0 3 layer id\nb a 1\na b 1\n"))
    assert (W.n, len(W.islands)) == (3, 1)
    assert links_of(pickle.loads(pickle.dumps(W))).unnamed == set(W.islands)


FAULTS = [
    ("w.gal", "4\n1 2\n2\n2 2\n1 3\n", "line 3: unit '1' should have 2 neighbour"),
    ("w.gal", "4\n1 0\n2\n2 2\n1 3\n", "line 3: expected a unit's id"),
    ("w.gal", "5\n" + GAL_BODY, "line 9: the file ends after 4 of the 5"),
    ("w.gal", "3\n" + GAL_BODY, "line 8: the header counts 3 units, but the file goes on"),
    ("w.gal", "4\n" + GAL_BODY[:-3], "line 8: unit '4' should have 1"),
    ("w.gal", "2\n1 1\n9\n2 1\n1\n", "line 3: the neighbour '9' is not one of"),
    ("w.gal", "2\n1 1\n1\n1 1\n1\n", "line 4: unit 1 is a duplicate"),
    ("w.gal", "2\n1 -1\n2\n", "line 2: expected the number of neighbours"),
    ("w.gal", GAL_BODY, "line 1: expected a header"),
    ("w.gal", "1000000000\n" + GAL_BODY, "ends after 4 of the 1,000,000,000"),
    ("w.gal", "", "line 1: the file is empty"),
    ("w.gal", b"4\n\0\1\2", "line 2: this is binary data"),
    ("w.gwt", "0 1000000000 a b\n" + LINKS, "line 1: the header counts 1,000,000,000 units"),
    ("w.gwt", "0 3 a b\n" + LINKS, "line 1: the header counts 3 units, but the links name 4"),
    ("w.gwt", "4\n" + LINKS + "4 2", "line 8: expected two ids and a value"),
    ("w.gwt", "4\n" + LINKS + "4 2 far", "line 8: the weight 'far' is not a number"),
    ("w.gwt", "4\n" + LINKS + "4 2 inf", "line 8: the link from 4 to 2 has no finite value"),
    ("w.gwt", "4\n" + LINKS + "4 3 7", "line 8: the link from 4 to 3 is repeated with another"),
    ("w.gwt", "4\n", "lists no links"),
    ("w.mtx", BANNER + "1000000000 1000000000 6\n" + LINKS, "line 2: the header counts 1,000,"),
    ("w.mtx", BANNER + "4 4 7\n" + LINKS, "line 8: the header counts 7 entries, but 6"),
    ("w.mtx", BANNER + "3 3 6\n" + LINKS, "line 8: the index 4 is past the 3 units"),
    ("w.mtx", BANNER + "4 5 6\n" + LINKS, "line 2: expected the sizes of a square"),
    ("w.mtx", BANNER.replace("real", "complex") + "4 4 0\n", "line 1: .*must be real"),
    ("w.mtx", BANNER + '%exactsar {"version": 2}\n4 4 6\n' + LINKS, "line 2: a later exactsar"),
    ("w.txt", "1000000000\n" + NUMBERED, "line 5: the header counts 1,000,000,000 units"),
    ("w.txt", "4\n" + NUMBERED[:-3], "line 5: 4 value"),
    ("w.swm", swm(b"id;x")[:-9], "truncated"),
    ("w.swm", b"id;x\n" + struct.pack("<2i", 10**9, 0), "counts 1,000,000,000 units"),
    ("w.csv", "source,target\n1,2\n2\n3,1\n", "line 3: 1 cell"),
    ("w.csv", "source,target\n1,2\n,1\n", "line 3: the link has no source"),
    ("w.csv", "source,target,weight\n1,2,1\n2,1,\n", "line 3: the weight '' is not"),
    ("w.csv", "from;to;weight\n1;2;1,250\n2;1;1\n", "line 2: the comma in '1,250' may mark"),
    ("w.csv", 'source,target\n1,2\n"2,1\n3,1\n', "line 3: a cell never ends"),
    ("w.csv", "source,target\n1,2\n2,NA\n", "line 3: the id 'NA' is a missing value"),
    ("w.csv", "a,b,\nb,a,1\nc,a,1\na,c,1\nd,a,1\n", "line 1: the weight '' is not"),
    ("w.csv", "source,target\n", "line 1: expected an edge list"),
    ("w.csv", ",a,b\na,0,1\nc,1,0\n", "line 1: the ids of the columns are not those of the rows"),
    ("w.csv", ",a,b,c,d\na,0,1,0,0\nb,1,0,1,0\nc,0,1,0,1\n", "not a square matrix"),
    ("w.csv", UNLABELLED["bare.csv"].replace("0", "NaN", 1), "line 2: expected an id"),
    ("w.npz", in_memory(lambda f: np.savez(f, a=PATH, b=PATH)), "holds the arrays 'a', 'b'"),
    ("w.npz", in_memory(lambda f: np.savez(f, a=np.array([[{}]]))), "cannot be read as a numpy"),
    ("w.npz", in_memory(lambda f: sp.save_npz(f, sp.coo_array((10**9, 10**9)))), "1,000,000,000"),
    ("w.npy", in_memory(lambda f: np.save(f, PATH * 1j)), "expected a square real matrix"),
]


@pytest.mark.parametrize(("name", "content", "message"), FAULTS, ids=[f[2] for f in FAULTS])
def test_a_fault_is_named_with_its_line(saved, name, content, message):
    with pytest.raises(es.InputError, match=message):
        es.read_weights(saved(name, content))


def test_a_gal_cut_at_any_byte_is_refused(saved, tmp_path, columbus):
    es.write_weights(columbus[1], tmp_path / "whole.gal")
    text = (tmp_path / "whole.gal").read_text().rstrip()
    assert es.read_weights(saved("w.gal", text)).n == 49
    for end in [*range(0, len(text), 37), *range(len(text) - 15, len(text))]:
        with pytest.raises(es.InputError):
            es.read_weights(saved("w.gal", text[:end]))


@pytest.mark.parametrize("name", ["columbus", "baltimore"])
def test_a_gwt_that_lost_its_last_units_is_refused(saved, tmp_path, name):
    es.write_weights(getattr(es.datasets, name)()[1], tmp_path / "whole.gwt")
    lines = (tmp_path / "whole.gwt").read_text().splitlines(keepends=True)
    with pytest.warns(es.InputWarning, match="may be truncated"):
        es.read_weights(saved("w.gwt", "".join(lines[:-1])))
    for lost in (7, 20, 61):
        with pytest.raises(es.InputError, match="truncated"):
            es.read_weights(saved("w.gwt", "".join(lines[:-lost])))


DOUBTS = [
    ("w.gal", "4\n" + GAL_BODY.replace("1 1\n2", "1 2\n2 2", 1), "line 3: .* is repeated", {}),
    ("w.csv", BINARY["bare.csv"] + "1,2\n", "line 7: the link from 1 to 2 is repeated", {}),
    ("w.csv", "source,target,kind\n" + BINARY["bare.csv"].replace("\n", ",x\n"), "ignored", {}),
    ("w.csv", "source,target\n1,2\n2,3\n3,4\n", "directed=False", {"directed": False}),
    ("w.csv", BINARY["bare.csv"] + "3,3\n", "line 7: .*its own neighbour", {"self_links": "drop"}),
    ("w.gwt", VALUED["w.gwt"], "read as weights.*distances", {"values": "binary"}),
    ("w.csv", "i,j,distance\n" + LINKS.replace(" ", ","), "distances", {"values": "binary"}),
]


@pytest.mark.parametrize(("name", "content", "message", "answer"), DOUBTS)
def test_a_doubt_is_voiced_and_can_be_settled(saved, name, content, message, answer):
    with pytest.warns(es.InputWarning, match=message):
        W = es.read_weights(saved(name, content), None)
    if answer:
        W = es.read_weights(saved(name, content), None, **answer)
    assert_array_equal(W.to_dense(), PATH)


def test_two_spellings_of_one_number_are_pointed_out(saved):
    with pytest.warns(es.InputWarning, match="'01' and '1' were read as two units"):
        es.read_weights(saved("w.csv", "from,to\n01,2\n2,01\n2,1\n"))


def test_a_word_among_numbers_is_pointed_out(saved):
    with pytest.warns(es.InputWarning, match="line 7: 'source' was read as a unit"):
        es.read_weights(saved("w.csv", BINARY["bare.csv"] + "source,target\n"))
    assert es.read_weights(saved("w.csv", BINARY["bare.csv"] + "1,2A\n")).n == 5


def test_units_named_like_the_columns_of_an_edge_list(saved):
    text = pd.DataFrame(MATRIX, columns=list("ijkl")).to_csv(index=False)
    assert es.read_weights(saved("w.csv", text)).ids == ("i", "j", "k", "l")


def test_distances_are_inverted_on_request(saved):
    W = es.read_weights(saved("w.gwt", VALUED["w.gwt"] + "1 1 0\n"), None, values="inverse")
    assert_array_equal(W.to_dense() * MATRIX, PATH)
    assert "inverted" in links_of(W).notes[0]
    with pytest.raises(es.InputError, match="line 8: .* distance of zero"):
        es.read_weights(saved("w.gwt", VALUED["w.gwt"] + "1 4 0\n"), values="inverse")


@pytest.mark.parametrize("option", ["format", "values", "directed", "decimal", "encoding"])
def test_unknown_options_are_refused(saved, option):
    with pytest.raises(es.InputError, match=f"{option}='what' is not known"):
        es.read_weights(saved("w.gal", BINARY["old.gal"]), **{option: "what"})


def test_a_missing_file_is_an_input_error(tmp_path):
    for path in (tmp_path / "absent.gal", tmp_path):
        with pytest.raises(es.InputError, match="Cannot read"):
            es.read_weights(path)


@pytest.mark.parametrize("name", ["w.gal", "w.gwt", "w.mtx", "w.mtx.gz"])
@pytest.mark.parametrize("ids", [["07", "b", "Zürich", "a", "x"], [5, 3, 1, 2, 40]])
def test_written_weights_read_back_exactly(tmp_path, name, ids):
    values = PATH if name == "w.gal" else np.array(MATRIX) / 7
    W = es.Weights(np.pad(values, (0, 1)), ids).normalize()
    W = as_public(replace(links_of(W), id_column="area code"))
    es.write_weights(W, tmp_path / name)
    again = es.read_weights(tmp_path / name, "row" if name == "w.gal" else None)
    assert (again.ids, links_of(again).id_column) == (W.ids, "area code")
    assert_array_equal(again.to_dense(), W.to_dense())


@pytest.mark.parametrize("name", ["w.gal", "w.gwt", "w.mtx"])
def test_libpysal_reads_what_we_write(tmp_path, columbus, name):
    libpysal = pytest.importorskip("libpysal")
    W = columbus[1]
    es.write_weights(W, tmp_path / name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = libpysal.io.open(str(tmp_path / name)).read()
    theirs.transform = "r"
    order = np.argsort([int(unit) for unit in theirs.id_order])
    assert_allclose(theirs.sparse.toarray()[np.ix_(order, order)], W.to_dense(), rtol=1e-15)


@pytest.mark.parametrize(
    ("weights", "name", "message"),
    [
        (MATRIX, "w.gal", "would be lost"),
        (es.Weights(PATH, ["a b", "c", "d", "e"]), "w.gwt", "ids with spaces"),
        (PATH, "w.shp", "End its name in"),
    ],
)
def test_a_refused_write_leaves_the_old_file(saved, tmp_path, weights, name, message):
    path = saved(name, "old")
    with pytest.raises(es.InputError, match=message):
        es.write_weights(weights, path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_writing_keeps_links_and_permissions_and_names_a_bad_folder(saved, tmp_path):
    target, link = saved("target.gal", "old"), tmp_path / "link.gal"
    target.chmod(0o640)
    link.symlink_to(target)
    es.write_weights(PATH, link)
    assert link.is_symlink()
    assert (es.read_weights(target).n, target.stat().st_mode & 0o777) == (4, 0o640)
    with pytest.raises(es.InputError, match="Cannot write .*absent"):
        es.write_weights(PATH, tmp_path / "absent" / "w.gal")


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
@pytest.mark.parametrize("suffix", [".dta", ".dbf", ".parquet"])
def test_weights_in_a_table_with_types(tmp_path, suffix):
    def read(frame):
        path = tmp_path / f"w{suffix}"
        if suffix == ".dbf":
            pytest.importorskip("pyogrio").write_dataframe(frame, path)
        else:
            frame.to_stata(path, write_index=False) if suffix == ".dta" else frame.to_parquet(path)
        return links_of(es.read_weights(path, None))

    links = np.loadtxt(io.StringIO(LINKS))
    square = pd.DataFrame(MATRIX, columns=["m1", "m2", "m3", "m4"])
    named = pd.DataFrame({"id": [5, 9, 7, 6]}).join(
        square.set_axis(["w5", "w9", "w7", "w6"], axis=1)
    )
    arcgis = pd.DataFrame(np.c_[range(6), links], columns=["Field1", "TRACT", "NID", "WEIGHT"])
    for frame, labels, column in (
        (pd.DataFrame(links, columns=["source", "target", "weight"]), (1, 2, 3, 4), None),
        (arcgis, (1, 2, 3, 4), "TRACT"),
        (arcgis.rename(columns={"TRACT": "Unknown"}), (1, 2, 3, 4), None),
        (square, None, None),
        (named[["id", "w9", "w5", "w6", "w7"]], (5, 9, 7, 6), None),
    ):
        found = read(frame)
        assert_array_equal(found.raw.toarray(), MATRIX)
        assert (found.labels, found.id_column) == (labels, column)


def test_a_gal_whose_ids_have_spaces(saved):
    names = ("West Virginia", "Virginia", "District of Columbia", "Zone 4")
    for quote in ("", '"'):
        a, b, c, d = (quote + name + quote for name in names)
        text = f"4\n{a} 1\n{b}\n{b} 2\n{a} {c}\n{c} 2\n{b} {d}\n{d} 1\n{c}\n"
        W = es.read_weights(saved("w.gal", text), None)
        assert (W.ids, W.to_dense().tolist()) == (names, PATH.tolist())
    with pytest.raises(es.InputError, match="line 3: the ids have spaces.*several ways"):
        es.read_weights(saved("w.gal", "4\na 2\na b c\nc 0\na b 0\nb c 0\n"))
    with pytest.raises(es.InputError, match="line 3: unit 'a' should have 1"):
        es.read_weights(saved("w.gal", "3\na 1\nb c\nb 0\nc 0\n"))


@pytest.mark.parametrize("title", ["Details,,Values", "Details,,,Values", "Links,by town"])
@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("ids", ["1234", "abcd"])
def test_a_line_above_an_edge_lists_header_is_a_title(saved, title, width, ids):
    rows = [(ids[i], ids[j], "1") for i, j in np.argwhere(PATH)]
    lines = [",".join(row[:width]) for row in [("source", "target", "weight"), *rows]]
    W = es.read_weights(saved("w.csv", "\n".join([title, *lines])), None)
    assert ("".join(map(str, W.ids)), W.to_dense().tolist()) == (ids, PATH.tolist())


@pytest.mark.parametrize(
    ("header", "lacking"),
    [
        ("target,weight", "source"),
        (",target,weight", "source"),
        ("target,year,weight", "source"),
        ("source,weight", "target"),
        ("town,weight", "source column or no target"),
    ],
)
def test_an_edge_list_that_lacks_an_end(saved, header, lacking):
    rows = "".join(",".join([str(k)] * (header.count(",") + 1)) + "\n" for k in range(1, 7))
    with pytest.raises(es.InputError, match=f"line 1: the edge list has no {lacking} column"):
        es.read_weights(saved("w.csv", f"{header}\n{rows}"))


def test_namibia_may_head_a_column_of_a_matrix(saved):
    codes = ["NA", "ZA", "BW", "ZM"]
    W = es.read_weights(saved("w.csv", pd.DataFrame(MATRIX, codes, codes).to_csv()), None)
    assert (list(W.ids), W.to_dense().tolist()) == (codes, MATRIX)


def test_a_matrix_whose_ids_come_last_and_in_another_case(saved):
    frame = pd.DataFrame(MATRIX, columns=list("ABCD")).assign(town=list("abcd"))
    W = es.read_weights(saved("w.csv", frame.to_csv(index=False)), None)
    assert (W.ids, W.to_dense().tolist()) == (tuple("abcd"), MATRIX)


@pytest.mark.parametrize("form", [",,{},{}\n", "{},,{}\n", "{},{},\n"])
def test_empty_columns_do_not_make_the_header_a_title(saved, form):
    rows = [("source", "target"), *(("abcd"[i], "abcd"[j]) for i, j in np.argwhere(PATH))]
    W = es.read_weights(saved("w.csv", "".join(form.format(*row) for row in rows)), None)
    assert_array_equal(W.to_dense(), PATH)


def test_ids_that_only_look_alike_are_pointed_out(saved):
    with pytest.warns(es.InputWarning, match="line 3: .* were read as two units"):
        es.read_weights(saved("w.csv", "from,to\nLa Paz,b\nLa\u00a0Paz,b\nb,La Paz\n"))
    with pytest.raises(es.InputError, match="no link has a target"):
        es.read_weights(saved("w.csv", "from,to\n1,\n2,\n3,\n"))
