"""Run the commands of docs/walkthrough.md, and renew its pictures and what it shows of their output.

Run: python docs/make_walkthrough.py
"""

import os
import re
import subprocess
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
sys.path.append(str(DOCS.parent / "tests" / "helpers"))
from dashboards import Dashboard, chromium, serving  # noqa: E402
from manual import commands_of  # noqa: E402

BLOCK = re.compile(r"```sh\n(?P<commands>[^`]*)```\n(\n```text\n(?P<shown>[^`]*)```\n)?")
WIDEST = {"preview.png": 1000, "dashboard.png": 1200, "lineage.png": 760, "conditions.png": 440}  # pixels


def photograph_dashboard(arguments: list[str]) -> None:
    with serving("rfscell", *arguments, "--port", 0) as url, chromium() as browser:
        board = Dashboard(browser, url, size=(1200, 760))
        for _ in range(70):
            board.page.keyboard.press("ArrowRight")
        board.page.wait_for_timeout(10_000)  # for the movie's picture
        board.page.screenshot(path="dashboard.png")


def run_block(block: re.Match[str]) -> str:
    """The block, with its last command's output. One that ends in three dots keeps its length."""
    for arguments in commands_of(block["commands"]):
        if arguments[0] == "report":
            photograph_dashboard(arguments)
            continue
        command, terminal = [sys.executable, "-m", "rfscell", *arguments], {"COLUMNS": "100"}
        output = subprocess.check_output(command, text=True, env=os.environ | terminal)
    if block["shown"] is None:
        return block[0]
    lines = [line.rstrip() for line in output.splitlines()]
    if block["shown"].endswith("...\n"):
        lines = [*lines[: block["shown"].count("\n") - 1], "..."]
    return f"```sh\n{block['commands']}```\n\n```text\n" + "\n".join(lines) + "\n```\n"


def main() -> None:
    page = BLOCK.sub(run_block, (DOCS / "walkthrough.md").read_text(encoding="utf-8"))
    (DOCS / "walkthrough.md").write_text(page, encoding="utf-8")
    (DOCS / "walkthrough").mkdir(exist_ok=True)
    for name in re.findall(r"\]\(walkthrough/(.+?)\)", page):
        picture = Image.open(name).convert("RGB")
        picture.thumbnail((WIDEST.get(name, 560), picture.height), Image.Resampling.LANCZOS)
        picture.quantize(method=Image.Quantize.MAXCOVERAGE).save(DOCS / "walkthrough" / name, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        main()
