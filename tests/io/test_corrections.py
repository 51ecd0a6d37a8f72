"""The table of corrections, as people save it."""

import pandas as pd
import pytest

from rfscell import InputError
from rfscell.io import read_corrections
from rfscell.runner.job import make_job

CLEAN = pd.DataFrame({"source": [0, 7], "target": [5, 12], "action": ["pin", "forbid"]})


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("source,target,action\n0,5,pin\n7,12,forbid\n0,5,pin\n", "utf-8-sig"),
        ("My notes\r\n\r\n Action ;SOURCE;Target;why\r\nPIN;0;5,0;sûr\r\n;;;\r\nForbid ;7;12;\r\n", "cp1252"),
        ("source\ttarget\taction\n0\t5\tpin\n7.0\t12\tforbid", "utf-16"),
    ],
)
def test_any_saved_form_gives_the_clean_table(text, encoding, tmp_path):
    (tmp_path / "fix.csv").write_bytes(text.encode(encoding))
    pd.testing.assert_frame_equal(read_corrections(tmp_path / "fix.csv"), CLEAN)


def test_workbooks_and_frames_are_read_and_no_rows_mean_no_corrections(tmp_path):
    CLEAN.to_excel(tmp_path / "fix.xlsx", index=False)
    for source in (tmp_path / "fix.xlsx", CLEAN.set_axis([9, 9])):
        pd.testing.assert_frame_equal(read_corrections(source), CLEAN)
    CLEAN[:0].to_csv(tmp_path / "none.csv", index=False)
    assert make_job(corrections=tmp_path / "none.csv").corrections is None


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,5,pin\n1.5,6,pin", "line 3: 'source' is '1.5'"),
        ("0,-1,pin", "line 2: 'target' is '-1'"),
        ("0,,pin", "line 2: 'target'"),
        ("0,5,", "line 2: .*pin, forbid, false or two"),
        ("0,5,false", "line 2: this action is about the source alone"),
        ("0,-1,false\n0,,two", "line 3: .*both false and two"),
        ("5,-1,false\n0,5,pin", "line 3: .*another row calls false"),
        ("a,b,pin\n0,5,pin", "names no detection"),
        ("0,5,pin\n0,5,pin\n4,4,pin", "line 4: a detection cannot follow itself"),
        ("0,5,pin\n0,5,forbid", "line 3: this link is both"),
    ],
)
def test_a_faulty_row_is_named(rows, message, tmp_path):
    (tmp_path / "fix.csv").write_text(f"source,target,action\n{rows}\n")
    with pytest.raises(InputError, match=message):
        read_corrections(tmp_path / "fix.csv")


def test_a_verdict_on_a_detection_has_no_target(tmp_path):
    (tmp_path / "fix.csv").write_text("source,target,action\n3,-1,FALSE\n4,,two\n4,6,pin\n")
    rows = read_corrections(tmp_path / "fix.csv").to_numpy().tolist()
    assert rows == [[3, -1, "false"], [4, -1, "two"], [4, 6, "pin"]]


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="one column called action"):
        read_corrections(CLEAN.drop(columns="action"))
