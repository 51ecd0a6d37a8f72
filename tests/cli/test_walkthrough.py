"""The manual's walk-through runs as written."""

import re
from pathlib import Path

import pandas as pd
from manual import commands_of
from matplotlib import pyplot
from typer.testing import CliRunner

from rfscell.cli.app import app

DOCS = Path(__file__).parents[2] / "docs"
# A smaller experiment; and the dashboard has tests of its own.
EXTRAS = {"simulate": ["--frames", "6", "--cells", "4"], "report": ["--help"]}


def blocks(language):
    page = (DOCS / "walkthrough.md").read_text(encoding="utf-8")
    return "".join(re.findall(f"```{language}\n([^`]*)```", page))


def test_the_walkthrough_finds_that_the_drug_slows_cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for arguments in commands_of(blocks("sh")):
        ended = CliRunner().invoke(app, [*arguments, *EXTRAS.get(arguments[0], [])], catch_exceptions=False)
        assert ended.exit_code == 0, ended.output
    exec(blocks("python"), {})
    pyplot.close("all")
    speed = pd.read_csv("comparison.csv").query("quantity == 'speed'").set_index("condition")
    assert speed.loc["drug", "difference"] < 0
    assert speed.loc["drug", "unit"] == "µm per min"
