import gzip
import io
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from bayesvine.data import read_table
from bayesvine.data.reader.formats import content
from bayesvine.support.errors import BayesvineWarning


def spelled(frame, number, sep=";"):
    return frame.map(number).to_csv(sep=sep)


def below_header(text, line):
    return text.replace("\n", f"\n{line}\n", 1)


SAVED = {
    "plain": lambda f: f.to_csv(),
    "bom": lambda f: f.to_csv().encode("utf-8-sig"),
    "utf-16 tabs": lambda f: f.to_csv(sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: f.to_csv().encode("utf-16-be"),
    "cp1252": lambda f: f.to_csv().encode("cp1252"),
    "decomposed accents": lambda f: f.to_csv().replace("Å", "A\u030a"),
    "crlf": lambda f: f.to_csv(lineterminator="\r\n"),
    "cr": lambda f: f.to_csv(lineterminator="\r"),
    "gzip": lambda f: gzip.compress(f.to_csv().encode()),
    "pipes": lambda f: f.to_csv(sep="|"),
    "spaces": lambda f: f.to_csv(sep=" ").replace(" -", "   -"),
    "padded": lambda f: f.to_csv().replace(",", " , "),
    "quoted": lambda f: f.to_csv(quoting=1),
    "decimal comma": lambda f: f.to_csv(sep=";", decimal=","),
    "quoted decimal comma": lambda f: f.to_csv(decimal=","),
    "sep line": lambda f: "sep=;\r\n" + f.to_csv(sep=";", decimal=","),
    "thousands commas": lambda f: spelled(f, "{:,.2f}".format, ","),
    "thousands points": lambda f: spelled(
        f, lambda x: f"{x:_.2f}".replace(".", ",").replace("_", ".")
    ),
    "thousands spaces": lambda f: spelled(f, lambda x: f"{x:_.2f}".replace("_", "\u00a0")),
    "minus sign": lambda f: spelled(f, lambda x: str(x).replace("-", "\u2212")),
    "brackets": lambda f: spelled(f, lambda x: f"({-x})" if x < 0 else x),
    "title": lambda f: "Rain, in mm\n\n" + f.to_csv(),
    "padded title": lambda f: "Rain 2020,,,\n,,,\n" + f.to_csv(),
    "details": lambda f: "Exported,2024-05-01\nRows,40\n# by hand\n" + f.to_csv(),
    "group names": lambda f: ",North,North,South\n" + f.to_csv(),
    "units": lambda f: below_header(f.to_csv(), ",mm,mm,m3/s"),
    "empty rows": lambda f: below_header(f.to_csv(), "  \n,,,") + ",,,\n\n",
    "credit": lambda f: f.to_csv() + "\nSource: the weather service, 2024\n",
    "total": lambda f: f.to_csv() + "Total,1,2,3\n",
    "trailing separator": lambda f: f.to_csv().replace("\n", ",\n"),
    "row numbers": lambda f: f.reset_index().to_csv(),
    "named row numbers": lambda f: f.reset_index().rename_axis("line").to_csv(),
    "R row names": lambda f: f.reset_index().to_csv(index_label=False, quoting=2),
    "text column": lambda f: f.assign(remark="wet; windy").to_csv(),
    "code fence": lambda f: f"```csv\n{f.to_csv()}```\n",
    "two rows of names": lambda f: below_header(f.to_csv(), ",Tot,Tot,Avg"),
    "details below the names": lambda f: below_header(f.to_csv(), "Id,7,8,9\nLat,59.1,60.2,61.3"),
    "ruled": lambda f: below_header(f.to_csv(sep="|"), "---|---|---|---"),
    "long preamble": lambda f: "# 1, 2.5, 3\n" * 400 + f.to_csv(),
    "site above": lambda f: "lat,lon,height,zone\n59.1,10.2,94,1\n\n" + f.to_csv(),
    "many details": lambda f: "Key,Value\nLat,59.1\nLon,10.2\nHeight,94\n\n" + f.to_csv(),
    "joined files": lambda f: f[:20].to_csv() + f[20:].to_csv(),
    "comment within": lambda f: f[:20].to_csv() + "# new gauge\n" + f[20:].to_csv(header=False),
    "double spaced": lambda f: f.to_csv(lineterminator="\r\r\n"),
    "parquet": lambda f: f.to_parquet(),
    "parquet with zone": lambda f: f.tz_localize("Europe/Oslo").to_parquet(),
    "parquet with days": lambda f: f.set_axis(f.index.date).to_parquet(),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_clean_numbers(read, clean, way):
    assert_frame_equal(read(SAVED[way](clean)), clean, check_exact=True)


@pytest.mark.parametrize(
    "number", [lambda x: f"{x}*" if x > 900 else x, lambda x: f"{x} #".replace(".", ",")]
)
def test_flags_are_read_past(write, clean, number):
    with pytest.warns(BayesvineWarning, match="without the flag"):
        assert_frame_equal(read_table(write(spelled(clean, number))), clean, check_exact=True)


@given(st.lists(st.floats(-90, 90), min_size=4, max_size=20), st.sampled_from(",."))
def test_floats_come_back_bit_for_bit(numbers, decimal):
    frame = pd.DataFrame({"a": numbers, "b": np.array(numbers) * 1e300})
    text = frame.to_csv(sep=";", decimal=decimal, index=False)
    found = read_table(io.StringIO(text), decimal=decimal)
    assert found.to_numpy().tobytes() == frame.to_numpy().tobytes()


@pytest.mark.filterwarnings("ignore::bayesvine.support.errors.BayesvineWarning")
@given(st.lists(st.sampled_from([*'ab12 ,;.\t"\n\n-', "2020-01-01", "1.5", "NA", "date", *"#<T*"])))
def test_any_text_gives_finite_floats_or_a_value_error(pieces):
    try:
        frame = read_table(io.StringIO("".join(pieces)), dropna=False)
    except ValueError as error:
        assert str(error).startswith("the table: ")  # noqa: PT017
    else:
        assert not np.isinf(frame.to_numpy()).any()


@pytest.mark.parametrize(
    ("text", "names", "first_row"),
    [
        ("1.5,2\n3,4.5\n", ["x1", "x2"], [1.5, 2]),
        ("0,1\n1.5,2.5\n3.5,4.5\n", ["0", "1"], [1.5, 2.5]),
        ("date,17750,17850\n2020-01-01,1,2\n2020-01-02,3,4\n", ["17750", "17850"], [1, 2]),
        ("# a b\n1.5 2\n3 4.5\n", ["a", "b"], [1.5, 2]),
        ("a,b\n1,2\n2,3\n3,5\n", ["a", "b"], [1, 2]),
        ("a\n1.5\n2.5\n", ["a"], [1.5]),
        ("time,cost\n400,2\n500,3\n", ["time", "cost"], [400, 2]),
        ('"a, b","c\nd"\n1,2\n', ["a, b", "c d"], [1, 2]),
        ("a;b\n1,5 %;2 %\n", ["a", "b"], [0.015, 0.02]),
        ("a,b\n1.234,2\n", ["a", "b"], [1.234, 2]),
        ("a;b\n1,234;2,345\n", ["a", "b"], [1.234, 2.345]),
    ],
)
def test_small_tables(read, text, names, first_row):
    frame = read(text)
    assert (list(frame.columns), list(frame.iloc[0])) == (names, first_row)


@pytest.mark.parametrize(
    ("text", "asked", "option", "first_row"),
    [
        ("a;b\n1.234;2\n", "decimal=", {"decimal": ","}, [1234, 2]),
        ('a,b\n"1,234",2\n', "decimal=", {"decimal": "."}, [1234, 2]),
        ("a:b\n1.5:2\n", "sep=", {"sep": ":"}, [1.5, 2]),
        ("a,b\n-999,1\n-1200,2\n", "missing=[]", {"missing": []}, [-999, 1]),
        ("a,b\n1,2\nIce,3\n", "missing=", {"missing": "Ice", "quiet": True}, [1, 2]),
        ("ő,Ť\n1,2\n".encode("cp1250"), "encoding=", {"encoding": "cp1250"}, [1, 2]),
        ("10,20\n" + "1.5,2.5\n" * 20, "header_line=1", {"header_line": 1}, [1.5, 2.5]),
        ("10,20\n" + "1.5,2.5\n" * 20, "header_line=0", {"header_line": 0}, [10, 20]),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(read, text, asked, option, first_row):
    with pytest.raises(ValueError, match=re.escape(asked)):
        read(text)
    assert list(read(text, **option).iloc[0]) == first_row


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("a,b\n", {}, "no rows of numbers"),
        ("Title\n\na,b\n1,2\n3,0.1.\n", {}, "line 5, column 'b': '0.1.' is not a number"),
        ("a,b\nabc,NA\n1,2\n3,4\n", {}, "line 2, column 'a'"),
        ("a,b\n1,2\n3,inf\n", {}, "line 3, column 'b': the value is infinite"),
        ("a;b\n1,5;2\n2.5;3\n", {}, "line 3, column 'a': '2.5' is not a number with the decimal"),
        ("a,b\n1,2\n3,4,5\n", {}, "line 3 has 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', {}, "line 3 opens a quote"),
        ("a,b,a\n1,2,3\n", {}, "2 columns are named 'a'"),
        ("Oslo,b\n1,2\n", {"columns": ["Olso"]}, "did you mean 'Oslo'"),
        ("a,b\n1,\n,2\n", {}, "none of the 2 rows is complete"),
        ("a,b\n0,1\n1,0\n", {"positive": True}, "no row has every column above 0"),
        ("a,b\n1,2\n", {"start": 1990}, "need dates"),
        ("a,b\n1,2\n", {"start": "01/02/2020"}, "start must be a date"),
        ("a,b\n1,2\n", {"positive": "no"}, "positive must be true or false"),
        (b"\x89PNG\r\n\0\0\0", {}, "binary data"),
        (b"\xd0\xcf\x11\xe0 old", {}, "save it as .xlsx"),
        (b"PAR1 broken PAR1", {}, "Parquet file is damaged"),
    ],
)
def test_bad_input_names_its_cause(read, text, options, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(text, **options)


def test_an_absent_file_is_both_kinds_of_error(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist") as caught:
        read_table(tmp_path / "absent.csv")
    assert isinstance(caught.value, ValueError)


GAPS = "a,b,c\n1,2,\n3,NA,1\n-999,4,1\n0,5,1\n6,7,8\n"


def test_dropped_rows_are_counted_by_cause(write):
    with pytest.warns(BayesvineWarning, match="Dropped 3 of 5 rows with missing values"):
        frame = read_table(write(GAPS), positive=True)
    assert frame.to_numpy().tolist() == [[6, 7, 8]]
    assert frame.attrs["notes"] == [
        "Took -999 as a missing-value code, in 1 cell of a.",
        "Dropped 3 of 5 rows with missing values (1 in a, 1 in b, 1 in c); 2 left.",
        "Dropped 1 of 2 rows in which a value is not above 0; 1 left.",
    ]


def test_columns_are_chosen_before_rows_are_dropped(read):
    assert read(GAPS, columns=["C"], quiet=True).to_dict("list") == {"C": [1, 1, 1, 8]}


def test_incomplete_rows_can_stay(read):
    frame = read(GAPS, dropna=False, positive=True, quiet=True)
    expected = [[1, 2, np.nan], [3, np.nan, 1], [np.nan, 4, 1], [6, 7, 8]]
    np.testing.assert_array_equal(frame, expected)


@pytest.mark.parametrize("code", ["-999.0", "-9999", "-99.9", "9999", "999.9", "-32768", "1e20"])
def test_codes_are_found(write, code):
    with pytest.warns(BayesvineWarning, match="missing-value code"):
        assert len(read_table(write(f"a,b\n1,2\n{code},3\n20,5\n"))) == 2


def test_a_code_survives_single_precision(read):
    frame = pd.DataFrame({"a": [1, -999.9, 2], "b": [1, 2, 3]}, dtype="float32")
    assert list(read(frame.to_parquet(), quiet=True)["b"]) == [1, 3]


def test_a_doubtful_code_is_kept_but_not_in_silence(write, read):
    with pytest.warns(BayesvineWarning, match="Kept 9999 as a value"):
        assert len(read_table(write("a,b\n5000,2\n9999,3\n"))) == 2
    with pytest.warns(BayesvineWarning, match="Kept -999 as a value"):
        assert len(read_table(write("a,b\n5,2\n-999,3\n-1,4\n"), missing=[-1])) == 2
    assert len(read("a,b\n5000,2\n999,3\n")) == 2


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(content.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="size limit of 512 MB"):
        read_table(tmp_path / "huge.csv")


def test_packed_files_are_measured_unpacked(read, monkeypatch):
    monkeypatch.setattr(content, "MAX_BYTES", 10_000)
    monkeypatch.setattr(content, "MAX_CELLS", 10_000)
    zeros = pd.DataFrame({"a": np.zeros(50_000)})
    for packed in (gzip.compress(zeros.to_csv(index=False).encode()), zeros.to_parquet()):
        assert len(packed) < 10_000
        with pytest.raises(ValueError, match="size limit"):
            read(packed)


def test_german_stations_with_gaps_and_codes(data_folder):
    path = data_folder / "germany_273_stations.csv"
    raw = pd.read_csv(path, index_col=0)
    columns = list((raw == -999).sum().nlargest(1).index) + list(raw.count().nlargest(4).index)
    with pytest.warns(BayesvineWarning, match="Took -999"):
        frame = read_table(path, columns=columns, positive=True)
    np.testing.assert_array_equal(frame, raw[columns][(raw[columns] > 0).all(axis=1)])


@pytest.mark.parametrize("unit", [" mm", "mm", "\u00a0°C", " m3/s"])
@pytest.mark.parametrize("dated", [True, False])
def test_a_unit_beside_every_number(read, clean, unit, dated):
    found = read((clean.astype(str) + unit).to_csv(index=dated))
    assert_frame_equal(found, clean if dated else clean.reset_index(drop=True))
    assert f"without their unit, {unit.strip()}" in found.attrs["notes"][0]


def test_two_units_in_one_column_are_not_mixed(read):
    with pytest.raises(ValueError, match="'4 mm' is not a number"):
        read("a,b\n4 mm,1.5\n5 cm,2.5\n6 mm,3.5\n", columns=["a", "b"])


def test_heights_name_columns(read):
    assert list(read("10m,50m\n4.5,1.5\n5.5,2.5\n6.5,3.5\n")) == ["10m", "50m"]
