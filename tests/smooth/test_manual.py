"""The manual's pages on the model name what is there."""

import re
from pathlib import Path

from rfscell import Model

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def test_the_table_of_values_is_true_and_the_page_names_every_key():
    text = page("model.md")
    rows = dict(re.findall(r"^\| `(\w+)` \|(.*)", text, re.MULTILINE))
    named = {word.rpartition(".")[2] for word in re.findall(r"`([\w.]+)", text)}
    for name, section in Model():
        keys = set(type(section).model_fields)
        assert keys <= named, name
        listed = set(re.findall(r"`(\w+)`", re.sub(r"\(.*?\)|as `\w+`", "", rows[name])))
        assert listed <= keys, name


def test_every_law_is_described():
    laws = {path.stem for path in (ROOT / "rfscell" / "smooth" / "laws").glob("*.py")}
    described = set(re.findall(r"^\| `(\w+)` \|", page("method-smoother.md"), re.MULTILINE))
    assert described == laws - {"__init__", "motion", "regression"}
