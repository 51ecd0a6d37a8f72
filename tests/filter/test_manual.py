"""The manual's table from the paper to the code names what is there."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_name_in_the_table_is_defined_in_its_file():
    page = (ROOT / "docs/method-filter.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(\S+\.p\w+)` \| (.*) \|", page)
    assert len(rows) > 20
    for file, names in rows:
        source = (ROOT / "rfscell" / ("" if "/" in file else "_ext") / file).read_text(encoding="utf-8")
        for name in re.findall(r"(\w+)`", names):
            assert re.search(rf"(def|class) .*\b{name}[(:]", source), f"{name} in {file}"
