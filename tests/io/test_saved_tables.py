"""A table as people save it reads like a clean one, or is refused by its cause."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from input_files import DETECTIONS
from pandas.testing import assert_frame_equal

from rfscell.core.errors import InputError
from rfscell.io import read_detections

CLEAN = DETECTIONS.to_csv(index=False, lineterminator="\n")
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": f"frame,x (µm),y (µm),area (µm²)\n{BODY}".encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "capitals and spaces": f" FRAME , X,Y ,Area\n{BODY.replace(',', ' , ')}",
    "aligned with spaces": CLEAN.replace(",", "   "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n  \n,,,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title, groups and units": f"Well B2, day 3\nPixel size,0.65\n\nt,at,at,size\n{HEADER}\n,px,px,\n{BODY}",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "decimal commas": GERMAN,
    "decimal commas with tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands points": re.sub(r"\b1(\d{3})", r"1.\1", GERMAN),
    "thousands spaces": re.sub(r"\b1(\d{3})", "1\N{NO-BREAK SPACE}\\1", GERMAN),
    "thousands commas": re.sub(r"\b1(\d{3}[.\d]*)", r'"1,\1"', CLEAN),
    "typographic minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "frames as floats": re.sub(r"(?m)^(\d),", r"\1.0,", CLEAN),
}

REFUSED = [
    ("", "the file is empty"),
    ("frame,x,y\n", "no rows"),
    (BODY, "no column names"),
    ("frame,x,size\n0,1,2\n", "no column for y among 'frame', 'x', 'size'"),
    ("frame,x,x,y\n0,1,2,3\n", "could each be x"),
    ("frame,x,y\n\n0,1,2\n1,abc,2\n", "line 4: 'x' is 'abc', not a number"),
    ("frame,x,y\n0,abc,def\n1,1,2\n", "line 2: 'x' is 'abc'"),
    ("frame,x,y\n0,1_0,2\n", "line 2: 'x' is '1_0'"),
    ("frame;x;y\n0;1,5;2\n1;#REF!;2\n", "line 3: 'x' is '#REF!'"),
    ("frame,x,y\n0,1,2\n1,1,nan\n", "line 3: 'y' is empty or NaN"),
    ("frame,x,y\nnan,nan,nan\n1,1,1\n", "line 2: 'x' is empty or NaN"),
    ("frame,x,y\n0,inf,2\n", "line 2: 'x' is infinite"),
    ("frame,x,y\n0.5,1,2\n", "line 2: 'frame' is 0.5, not a whole number"),
    ("frame,x,y,area\n0,1,2,big\n", "line 2: 'area' is 'big'"),
    ("frame,x,y\n0,1,5,2,5\n", "line 2: 5 values under 3 column names"),
    ("frame,x,y,area\n0,1,2,3\n1,1,2", "line 3: only 3 of 4 values"),
    ("frame,x,y\n0,1,2\nframe,x,y\n1,1,2\n", "line 3: the column names come again"),
    ('frame,x,y,note\n0,1,2,"\n1,1,2,"\n2,1,2,a\n', "line 2: .* quotation mark"),
    ('frame,x,y\n0,"1,250",2\n', "line 2: 'x' is '1,250', .* decimals"),
    ("frame;x;y;a;b\n0;1.250;2;0,5;0.5\n", "line 2: 'x' is '1.250', .* decimals"),
    ("frame;x;y\n0;1.5;2\n1;1,5;2\n", "line 3: 'x' is '1,5', .* decimals"),
    ("frame,x,y\n0,1,2\n\0\0\0", "line 3: binary data"),
    (CLEAN.encode("utf-16")[:-1], "UTF-16 is damaged"),
    (b"\xd0\xcf\x11\xe0 an xls file", "Save it as plain xlsx"),
]


@pytest.mark.parametrize("habit", SAVED)
def test_reads_like_the_clean_table(saved, habit):
    assert_frame_equal(read_detections(saved(SAVED[habit])).table, DETECTIONS)


@pytest.mark.parametrize(("content", "cause"), REFUSED)
def test_refusal_names_file_place_and_cause(saved, content, cause):
    with pytest.raises(InputError, match=f"^cells.csv.*{cause}"):
        read_detections(saved(content))


def test_missing_file_and_plain_folder(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        read_detections(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="Name the file"):
        read_detections(tmp_path)


def test_notes_tell_what_was_decided(saved):
    notes = " ".join(read_detections(saved(f"Größe\n{GERMAN}".encode("cp1252"))).notes)
    for decision in ("cp1252", "line 1 for titles", "decimal marks"):
        assert decision in notes


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Zellgröße", "cp1252"),
        ("клетка делится быстро", "cp1251"),
        ("この細胞は次のフレームで二つに分裂します", "cp932"),
    ],
)
def test_text_in_a_code_page(saved, text, encoding):
    assert read_detections(saved(f"frame,x,y,note\n0,1,2,{text}\n".encode(encoding))).table.note[0] == text


def test_other_columns_keep_their_text(saved):
    table = read_detections(saved('frame,x,y,clone,note\n0,1,2,1_2,"a, b\nc"\n1,1,2,1_3,=1+1\n')).table
    assert table.clone.tolist() == ["1_2", "1_3"]
    assert table.note.tolist() == ["a, b\nc", "=1+1"]


@pytest.mark.parametrize("bad", ["nan", "abc"])
@pytest.mark.parametrize("gap", ["", "\n"])
def test_a_late_error_names_its_line(saved, bad, gap):
    with pytest.raises(InputError, match=f"line {302 + len(gap)}: 'y'"):
        read_detections(saved("frame,x,y\n" + "0,1,2\n" * 300 + f"{gap}1,2,{bad}\n3,4,5\n"))


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    seed=st.integers(0, 1000),
    rows=st.sampled_from([1, 99, 100, 250]),
    style=st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("\t", "."), ("|", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
)
def test_every_value_survives_exactly(tmp_path_factory, seed, rows, style, encoding, line_end):
    random = np.random.default_rng(seed)
    x, y = random.normal(size=(2, rows)) * 10.0 ** random.integers(-6, 6, size=(2, rows))
    table = pd.DataFrame(
        {"frame": np.arange(rows), "x": x, "y": y, "tag": random.integers(10**15, size=rows)}
    )
    path = tmp_path_factory.getbasetemp() / "exact.csv"
    table.to_csv(
        path, index=False, sep=style[0], decimal=style[1], encoding=encoding, lineterminator=line_end
    )
    assert_frame_equal(read_detections(path).table, table, check_exact=True)


@pytest.mark.parametrize(
    "last", ["7,7,7,7,b,,", '7,7,7,7,"b",8,', "7,7,7,7.5, b ,8,9", f"7,7,7,{2**60 + 1},b,,"]
)
def test_the_quick_reader_agrees_with_the_careful_one(saved, last):
    text = "frame,x,y,count,name,spare,\n" + "0,1.5,2,3,a,,\n" * 150 + last + "\n"
    irregular = text.replace("\n", "\n\n")
    assert_frame_equal(
        read_detections(saved(text)).table, read_detections(saved(irregular)).table, check_exact=True
    )
