import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import exactsar as es
from exactsar.cli import main

CLEAN = "id,town,rent,rate\n1,Zürich,1250.5,-0.25\n2,São Paulo,980,1.125\n3,Köln,77.25,2\n"
TABLE = {
    "id": [1, 2, 3],
    "town": ["Zürich", "São Paulo", "Köln"],
    "rent": [1250.5, 980, 77.25],
    "rate": [-0.25, 1.125, 2],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAME = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   ").replace("São Paulo", '"São Paulo"'),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "minus sign": CLEAN.replace("-", "−"),
    "excel hint": "sep=;\n" + EUROPEAN,
    "padding": CLEAN.replace(",", " , ").replace("\n", "\u00a0\n"),
    "title": "Rents by town\n\n" + CLEAN,
    "padded title": "Rents,,,\nExported,2020,,\n,,,\n" + CLEAN + ",,,\n",
    "title with separators": "Rents, towns, rates, all\n" + CLEAN,
    "title with a year": "Rents, towns, Europe, 2020\n" + CLEAN,
    "comments": "# made by a script\n# " + CLEAN + "# end\n",
    "blank rows": CLEAN.replace("\n", "\n\n"),
    "margins": "".join(f",{line},\n" for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n").replace("rate,", "rate"),
    "no last newline": CLEAN.rstrip(),
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("name", SAME)
def test_each_way_of_saving_gives_the_clean_table(saved, name):
    frame = es.read_data(saved("data.csv", SAME[name]))
    assert frame.to_dict("list") == TABLE
    assert frame.index.equals(pd.RangeIndex(3))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2: .*Windows-1252, which gives 'Zürich'"),
        (CLEAN.encode().replace("ö".encode(), b"\xf6"), "line 4: .*Windows-1252"),
        (CLEAN + "\nSource: the census\n", "line 6: 'Source: the census' is below the table"),
        (CLEAN + "Total,,2307.75,2.875\n", "line 5: 'Total' is below the table"),
    ],
)
def test_a_guess_or_an_omission_is_voiced(saved, content, message):
    with pytest.warns(es.InputWarning, match=message):
        assert es.read_data(saved("data.csv", content)).to_dict("list") == TABLE


def test_an_encoding_can_be_given(saved):
    path = saved("data.csv", "город,x\nОмск,1\n".encode("cp1251"))
    assert es.read_data(path, encoding="cp1251").to_dict("list") == {"город": ["Омск"], "x": [1]}
    with pytest.raises(es.InputError, match="line 1: this is not utf-8 text"):
        es.read_data(path, encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "guess", "point", "comma"),
    [
        ("id;x\n1;1,250\n", "1,250", 1250, 1.25),
        ("id;x\n1;1.250\n", 1.25, 1.25, 1250),
        ("id;x;z\n1;1.250;0,5\n", 1250, 1.25, 1250),
    ],
)
def test_a_number_with_two_readings_is_never_guessed_in_silence(saved, text, guess, point, comma):
    path = saved("data.csv", text)
    with pytest.warns(es.InputWarning, match="line 2: .* in column 'x'.*decimal="):
        assert es.read_data(path)["x"][0] == guess
    assert [es.read_data(path, decimal=mark)["x"][0] for mark in ".,"] == [point, comma]


def test_codes_stay_as_written(saved):
    text = "a,b,c,d,e\n01,1.10,NA,12345678901234567,1_0\n10,1.1,ZA,12345678901234568,2_0\n"
    assert es.read_data(saved("data.csv", text), labels="b").to_dict("list") == {
        "a": ["01", "10"],
        "b": ["1.10", "1.1"],
        "c": ["NA", "ZA"],
        "d": [12345678901234567, 12345678901234568],
        "e": ["1_0", "2_0"],
    }


@pytest.mark.parametrize("mark", ["", "NA", ".", "#N/A", "NaN"])
def test_marks_of_missing_values(saved, mark):
    text = f"id,x,g,h\n1,{mark},{mark},{mark}\n2,0.5,a,None\n3,1,a,None\n"
    frame = es.read_data(saved("data.csv", text))
    assert frame.isna().to_numpy().tolist() == [[False, True, True, True]] + [[False] * 4] * 2
    assert frame["x"].dtype == float


@pytest.mark.parametrize("first", ["1,a,oops,0.5", "1,,,", ",-,km,km", "x,y,1,2"])
def test_a_faulty_first_row_is_not_taken_for_the_header(saved, first):
    frame = es.read_data(saved("data.csv", f"id,g,x,z\n{first}\n2,b,1,2\n3,c,2,3\n"))
    assert (list(frame), len(frame)) == (["id", "g", "x", "z"], 3)


def test_odd_but_sound_tables(saved):
    def read(text):
        return es.read_data(saved("data.csv", text)).to_dict("list")

    assert read("town,y\na,oops\nb,2\n") == {"town": ["a", "b"], "y": ["oops", "2"]}
    assert read("y\n1.5\n2\n") == {"y": [1.5, 2]}
    assert read("id,1990,2000\n1,2,3\n") == {"id": [1], "1990": [2], "2000": [3]}
    assert read('"","y"\n"a",1\n') == {"column1": ["a"], "y": [1]}
    assert read('y,note\n1,"two\nlines, ""quoted"""\n')["note"] == ['two\nlines, "quoted"']
    assert read(f'y,shape\n1,"{"0 0, " * 40_000}"\n')["y"] == [1]
    with pytest.warns(es.InputWarning, match="row names"):
        assert read('"x" "y"\n"a" 1 2\n"b" 3 4\n')["y"] == [2, 4]


def test_every_digit_survives(saved):
    values = np.random.default_rng(0).normal(size=300) * np.logspace(-150, 150, 300)
    text = "id,x\n" + "".join(f"{i},{value!r}\n" for i, value in enumerate(values.tolist()))
    assert es.read_data(saved("data.csv", text))["x"].tolist() == values.tolist()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("data.csv", CLEAN[:-4], "line 4: 3 cell.* cut short"),
        ("data.csv", CLEAN.replace("São Paulo", "Paulo, São"), "line 3: 5 cell.*quotation marks"),
        ("data.csv", CLEAN.replace("São", '"São'), "line 3: a cell never ends"),
        ("data.csv", "id,y\n1,2,5\n2,3,5\n", "line 1: the header has one name fewer"),
        ("data.csv", "1,2\n3,4\n", "line 1: expected the columns' names"),
        ("data.csv", "Total,1\n", "line 1: there are no rows"),
        ("data.csv", "id,y\n", "line 1: there are no rows"),
        ("data.csv", " \n", "empty"),
        ("data.xls", b"\xd0\xcf\x11\xe0\0", "Save it as CSV"),
        ("data.xlsx", b"PK\x03\x04\0", "cannot be read as an Excel workbook"),
        ("data.dta", b"<stata_dta>\0", "cannot be read as a Stata file"),
        ("data.parquet", b"PAR1\0", "cannot be read as a Parquet file"),
        ("data.csv.gz", SAME["gzip"][:-12], "gzip file is damaged"),
    ],
)
def test_a_fault_is_named(saved, name, content, message):
    with pytest.raises(es.InputError, match=message):
        es.read_data(saved(name, content))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        (
            "data.xlsx",
            lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
        ),
        ("data.dta", lambda frame, path: frame.to_stata(path, write_index=False, version=118)),
        ("old.dta", lambda frame, path: frame.to_stata(path, write_index=False)),
        ("data.parquet", lambda frame, path: frame.to_parquet(path)),
    ],
)
def test_other_programs_files(tmp_path, name, write):
    table = {**TABLE, "code": ["01", "02", "10"], "share": [1.125, 2.375, 3.625]}
    write(pd.DataFrame(table), tmp_path / name)
    assert es.read_data(tmp_path / name).to_dict("list") == table


def test_a_workbook_with_several_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About this file": ["Made up"]}).to_excel(book, sheet_name="a", index=False)
        for name, value in (("b", 1.5), ("c", 2.5)):
            pd.DataFrame({"id": [1], "x": [value]}).to_excel(book, sheet_name=name, index=False)
    with pytest.warns(es.InputWarning, match="the sheets 'b', 'c' hold tables"):
        assert_allclose(es.read_data(path)["x"], 1.5)
    assert_allclose(es.read_data(path, sheet="c")["x"], 2.5)
    with pytest.raises(es.InputError, match="no sheet 'd'. Choose from 'a', 'b', 'c'"):
        es.read_data(path, sheet="d")


def test_namibia_is_a_label(saved):
    def read(codes, **options):
        text = "code,x\n" + "".join(f"{code},1.5\n" for code in codes)
        return es.read_data(saved("data.csv", text), **options)["code"].fillna("?").tolist()

    panel, uneven = ["NA", "ZA", "BW"] * 2, ["NA", "ZA", "ZA", "BW"]
    assert read(panel) == panel
    assert read([*uneven, "", "#N/A"], labels="code") == [*uneven, "?", "?"]
    assert read(["NA", "Asia", "Asia"], labels="code") == ["NA", "Asia", "Asia"]
    assert read(["NA", "01", "01"], labels="code") == ["?", "01", "01"]
    with pytest.warns(es.InputWarning, match="line 2: 'NA' in column 'code'.*labels='code'"):
        assert read(uneven) == uneven


def test_a_panel_whose_ids_are_merged_cells(tmp_path):
    index = pd.MultiIndex.from_product([["a", "b"], [7, 8], [2001, 2002]], names=list("gut"))
    panel = pd.DataFrame({"y": [1, np.nan, *range(6)]}, index)
    panel.to_excel(tmp_path / "panel.xlsx")
    pd.testing.assert_frame_equal(es.read_data(tmp_path / "panel.xlsx"), panel.reset_index())


def test_hidden_rows_are_read_and_named(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "data.xlsx", engine="openpyxl") as book:
        pd.DataFrame(TABLE).to_excel(book, index=False)
        for row in (3, 9):
            book.sheets["Sheet1"].row_dimensions[row].hidden = True
    with pytest.warns(es.InputWarning, match=r"row\(s\) 3 are hidden"):
        assert es.read_data(path).to_dict("list") == TABLE


def test_statas_years_are_numbers_and_its_days_are_dates(tmp_path):
    days = pd.to_datetime(["2001-01-01", "2002-01-01"])
    frame = pd.DataFrame({"year": days, "gap": [days[0], None], "day": days})
    frame.to_stata(tmp_path / "a.dta", convert_dates={"year": "ty", "gap": "ty", "day": "td"})
    found = es.read_data(tmp_path / "a.dta")
    assert (found["year"].tolist(), found["day"].tolist()) == ([2001, 2002], days.tolist())
    assert_allclose(found["gap"], [2001, np.nan])


def test_rows_of_missing_values_are_no_header(saved):
    frame = es.read_data(saved("data.csv", "code,land,x\nZA,AF,NA\nBW,AF,NA\nUS,AM,1\n"))
    assert frame["code"].tolist() == ["ZA", "BW", "US"]


def test_na_as_a_group_on_the_command_line(saved, capsys):
    rows = "".join(f"{g},{k % 5}\n" for k, g in enumerate(["NA"] * 3 + ["Asia"] * 4))
    words = ["check", str(saved("data.csv", "g,y\n" + rows)), "--groups", "g", "--draws", "0"]
    for more, is_doubtful in (([], True), (["--labels", "g"], False)):
        assert main([*words, *more]) == 0
        assert ("'NA' in line 2, 3, 4 was read" in "".join(capsys.readouterr())) == is_doubtful
