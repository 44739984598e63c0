import codecs
import gzip
import io
import unicodedata
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchbench import DataOptions, DataWarning, InputError
from benchbench.data import limits
from benchbench.data.columns import Request
from benchbench.data.sources import read_recordings

HEADER = "series_id,observation_1,observation_2,state_1\n"
ROWS = ["Fuß é,0.5,-1.25,3\n", "Fuß é,,2.125,4\n", "b,1500.5,0,5\n", "b,7,8,-6\n"]
CLEAN = HEADER + "".join(ROWS)
EXPECTED = {"Fuß é": [[0.5, -1.25, 3], [np.nan, 2.125, 4]], "b": [[1500.5, 0, 5], [7, 8, -6]]}
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FRAME = pd.read_csv(io.StringIO(CLEAN))


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False, startrow=2)
    return content.getvalue()


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-le"),
    "UTF-16, big-endian and unmarked": CLEAN.encode("utf-16-be"),
    "padded with NULs": CLEAN.encode("cp1252") + bytes(512),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "decimal commas": GERMAN,
    "German thousands": GERMAN.replace("1500", "1.500"),
    "French thousands": GERMAN.replace("1500", "1\u202f500"),
    "English thousands": CLEAN.replace("1500.5", '"1,500.5"'),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": FRAME.to_csv(index=False, sep=" ", na_rep="nan"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "padded cells": CLEAN.replace(",", " , "),
    "header in words": " Series ID,OBSERVATION_1 ,Observation 2,state-1\n" + "".join(ROWS),
    "units in header": CLEAN.replace("observation_2", "observation_2 [m/s²]"),
    "row of units": HEADER + ",m,m/s,°C\n" + "".join(ROWS),
    "line break in a heading": CLEAN.replace("observation_2", '"observation_2\r\n(m)"'),
    "MATLAB's comment": "%" + CLEAN,
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n  \n,,,\n"),
    "title": 'Trial 3, "left" foot; state 1\nobservation_1,in metres\n\n' + CLEAN,
    "title with an open quote": '"Trial 3\n' + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "extra columns": FRAME.assign(note="a,\nb", state="ok").iloc[:, ::-1].to_csv(),
    "trailing delimiter": HEADER + "".join(ROWS).replace("\n", ",\n"),
    "interleaved": HEADER + "".join(ROWS[i] for i in (0, 2, 1, 3)),
    "joined files": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "comment": CLEAN + "# end of run\n",
    "NaN": CLEAN.replace(",,", ",NaN,"),
    "NA": CLEAN.replace(",,", ",#N/A,"),
    "other spellings": CLEAN.replace("-1.25", "\u2212125E-2").replace(",7,", ",+７.,"),
    "gzip": gzip.compress(GERMAN.encode("cp1252"), mtime=0),
    "workbook": workbook(data=FRAME),
    "workbook with notes": workbook(notes=pd.DataFrame({"by": ["me"]}), data=FRAME),
    "Parquet": FRAME.to_parquet(),
    "Parquet with categories": FRAME.astype({"series_id": "category"}).to_parquet(),
    "Parquet of text": FRAME.astype("string").to_parquet(),
}

REFUSED = {
    "": "is empty",
    " \n\n": "is empty",
    HEADER: "line 1: there are no rows",
    "".join(ROWS): "has no header",
    CLEAN.replace("observation", "y"): "line 1: no column named 'observation_1'.*--observation-col",
    CLEAN.replace("state_1", "x"): "no column named 'state_1'.*--state-columns",
    CLEAN.replace("_2", "_3"): "no column named 'observation_2'",
    CLEAN.replace("observation_2", "Observation 1"): "columns 2 and 3 could both be",
    "title\n\n" + CLEAN.replace(",8,", ",high,"): "line 7, column 3: observation_2 is 'high'",
    CLEAN.replace(",8,", ",1_0,"): "line 5, column 3: observation_2 is '1_0'",
    CLEAN.replace(",8,", ",10²,"): "line 5, column 3: observation_2 is '10²'",
    CLEAN.replace(",8,", ",-Inf,"): "line 5, column 3: .* finite",
    CLEAN.replace(",8,", ",1e39,"): "line 5, column 3: .* finite",
    CLEAN.replace(",4\n", ",lost\n"): "line 3, column 4: state_1 is 'lost'.*--missing",
    gzip.compress(CLEAN.encode(), mtime=0)[:-9]: "damaged or cut short",
    b"PK\x03\x04xl/workbook.xml": "not a readable workbook",
    CLEAN.replace("b,7", ",7"): "line 5, column 1: series_id is blank",
    CLEAN.replace(",4\n", "\n"): "line 3, column 4: the row ends",
    CLEAN.replace(".", ","): "line 2, column 5: .*decimal comma",
    CLEAN.replace(",3\n", ',"3\n'): "line 2, column 4: a quotation mark",
    "t,observation_1,state_1\n0,1,2\n1,1,2\nSum:,2,4\n": "line 4, column 1: .*summary row",
    CLEAN + "Total,1,2,3\n": "line 6, column 1: .*summary row",
    HEADER + "a,bad,bad,bad\n" + "".join(ROWS): "line 2, column 2: .*--missing",
    GERMAN.replace(";8;", ";0.8;"): "line 5, column 3: .*line 2, column 2 has a decimal comma",
    GERMAN.replace(";8;", ";1.234;"): "line 5, column 3: .*--decimal",
    CLEAN.replace(",8,", ',"1,234",'): "line 5, column 3: .*--decimal",
    HEADER + 'a,"1,234",2,3\n': "line 2, column 2: .*--decimal",
    HEADER.replace(",", ";") + "a;987;1.234;3\n": "line 2, column 3: .*--decimal",
    workbook(a=FRAME).replace(b"xl/", b"od/"): "nor an .xlsx workbook",
    workbook(a=FRAME, b=FRAME): "the sheets 'a' and 'b' both hold data",
    workbook(data=FRAME.assign(state_1=[1, 2, "x", 4])): "line 6, column 4: state_1 is 'x'",
    np.random.default_rng(3).bytes(3000): "neither text nor Parquet",
    CLEAN.encode("utf-16")[:-1]: "or it is damaged",
    FRAME.to_parquet()[:-9]: "not a readable Parquet",
    FRAME.assign(state_1=[1, 2, np.inf, 4]).to_parquet(): "row 3, column 4: state_1 is 'inf'",
    FRAME.assign(state_1=[[1]] * 4).to_parquet(): "row 1, column 4: .*one number a row",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("files") / "walk.csv"

    def read(content, states=True, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recordings(path, Request(DataOptions(**options), states)).series

    return read


@pytest.mark.parametrize("form", SAVED)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, form):
    np.testing.assert_equal(read(SAVED[form]), EXPECTED)


@pytest.mark.parametrize(("content", "message"), REFUSED.items(), ids=list(REFUSED.values()))
def test_a_doubtful_file_is_refused_with_its_place(read, content, message):
    with pytest.raises(InputError, match=f"walk.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(("decimal", "value"), [(".", 1234), (",", 1.234)])
def test_the_decimal_option_settles_a_doubt(read, decimal, value):
    assert read(HEADER + 'a,"1,234",2,3\n', decimal=decimal)["a"][0, 0] == value


def test_options_name_the_columns_and_the_encoding(read):
    names = {"series_column": "Путь", "observation_columns": ["v", "a b"], "state_columns": "V"}
    series = read("V,A_B,путь,v\n1,2,да,3\n".encode("cp1251"), encoding="cp1251", **names)
    np.testing.assert_equal(series, {"да": [[3, 2, 1]]})
    with pytest.raises(InputError, match="two roles"):
        read(CLEAN, state_columns="observation_1")


def test_numbered_columns_go_by_number_not_by_spelling(read):
    numbers = sorted(map(str, range(1, 12)))
    header = ",".join(f"observation_{number}" for number in numbers)
    assert list(read(f"{header}\n{','.join(numbers)}", False)["walk"][0]) == list(range(1, 12))


def test_a_wholly_missing_step_is_kept_where_only_observations_are_listed(read):
    series = read("observation_1,observation_2\n1,2\n,\n\n3,4\n,\n", False)["walk"]
    np.testing.assert_equal(series, [[1, 2], [np.nan, np.nan], [3, 4]])
    np.testing.assert_equal(read('observation_1\n1\n""\n3\n', False)["walk"], [[1], [np.nan], [3]])
    with pytest.raises(InputError, match="line 3, column 1: an empty line could be"):
        read("observation_1\n1\n\n3\n", False)


def test_a_folder_reads_as_one_series_a_file(tmp_path):
    request = Request(DataOptions())
    with pytest.raises(InputError, match="holds no"):
        read_recordings(tmp_path, request)
    FRAME.iloc[:2, 1:].to_csv(tmp_path / "Fuß é.CSV", index=False, sep=";", decimal=",")
    FRAME.iloc[2:, :0:-1].to_parquet(tmp_path / "b.parquet")
    for litter in ("README.txt", "._b.csv", "~$b.csv"):
        (tmp_path / litter).write_text("not data")
    np.testing.assert_equal(read_recordings(tmp_path, request).series, EXPECTED)
    (tmp_path / "c.csv").write_text(CLEAN)
    with pytest.raises(InputError, match="both hold a series called 'Fuß é'"):
        read_recordings(tmp_path, request)
    (tmp_path / "c.csv").write_text("observation_1,state_1,state_2\n1,2,3\n")
    with pytest.raises(InputError, match="c.csv has the columns"):
        read_recordings(tmp_path, request)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="The limit is 500,000,000"):
        read_recordings(tmp_path / "huge.csv", Request(DataOptions()))


@pytest.mark.parametrize("form", ["clean", "Parquet"])
@pytest.mark.parametrize(("limit", "size"), [("MAX_VALUES", 12), ("MAX_COLUMNS", 3)])
def test_limits_hold_exactly(read, monkeypatch, form, limit, size):
    monkeypatch.setattr(limits, limit, size)
    assert len(read(SAVED[form])) == 2
    monkeypatch.setattr(limits, limit, size - 1)
    with pytest.raises(InputError, match=f"The limit is {size - 1}"):
        read(SAVED[form])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    st.lists(st.floats(width=32, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (";", ".")]),
)
def test_what_pandas_writes_reads_back_exactly(read, values, marks):
    values = np.array(values, np.float32)
    frame = pd.DataFrame({"series_id": "a", "observation_1": values, "state_1": 0.5})
    text = frame.to_csv(sep=marks[0], decimal=marks[1])
    np.testing.assert_array_equal(read(text)["a"][:, 0].astype(values.dtype), values)


@pytest.mark.filterwarnings("ignore:.*cut short")
@settings(derandomize=True, deadline=None, max_examples=150)
@given(st.integers(0, len(CLEAN)), st.text(',;."\n\r\t\0 -e1é#', max_size=4), st.integers(0, 9))
def test_any_edit_gives_no_infinity_or_an_input_error(read, position, inserted, removed):
    try:
        series = read(CLEAN[:position] + inserted + CLEAN[position + removed :])
    except InputError as error:
        assert "walk.csv" in str(error)
    else:
        assert not any(np.isinf(values).any() for values in series.values())


@pytest.mark.parametrize(
    ("name", "encoding", "garbled"),
    [
        ("ходьба", "cp1251", True),
        ("步行记录", "gbk", True),
        ("ウォーク歩行", "cp932", True),
        ("걷기", "cp949", True),
        ("estação", "cp1252", False),
        ("ходьба", "utf-8", False),
    ],
)
def test_another_code_page_gets_a_warning_that_the_flag_mends(read, name, encoding, garbled):
    content = f"{HEADER}a,1,2,3\n{name},4,5,6\n".encode(encoding)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert list(read(content, encoding=encoding))[1] == name and not caught
        guessed = read(content)
    assert [values.tolist() for values in guessed.values()] == [[[1, 2, 3]], [[4, 5, 6]]]
    warned = any("line 3: read as Windows-1252" in str(each.message) for each in caught)
    assert warned == garbled == (name not in guessed)


def test_text_in_two_encodings_keeps_its_numbers_and_is_named(read):
    mixed = CLEAN.encode().replace("é".encode(), b"\xe9", 1)
    with pytest.warns(DataWarning, match="line 2: read as Windows-1252"):
        values = np.concatenate(list(read(mixed).values()))
    np.testing.assert_equal(values, np.concatenate(list(EXPECTED.values())))
    with pytest.raises(InputError, match="line 2: this is not utf-8"):
        read(mixed, encoding="utf-8")


def test_true_and_false_are_one_and_zero_and_codes_are_missing(read):
    text = HEADER + "a,True,-999.0,1\na,FALSE,ERR,\na,true,2,-999\n"
    expected = [[1, np.nan, 1], [0, np.nan, np.nan], [1, 2, np.nan]]
    np.testing.assert_equal(read(text, missing=[-999, "err"])["a"], expected)


@pytest.mark.parametrize(
    "pack", [lambda f: gzip.compress(f.to_csv().encode()), lambda f: workbook(a=f)]
)
def test_the_size_limit_applies_to_what_a_file_unpacks_to(read, monkeypatch, pack):
    content = pack(pd.concat([FRAME] * 1000))
    monkeypatch.setattr(limits, "MAX_BYTES", len(content) + 1)
    with pytest.raises(InputError, match="once unpacked"):
        read(content)
