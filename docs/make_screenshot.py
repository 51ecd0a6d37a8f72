"""Draw docs/dashboard.png: the review of a simulated culture, after a first answer.

Run: python docs/make_screenshot.py
"""

import sys
import tempfile
from pathlib import Path

import rfscell

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "tests" / "helpers"))
from dashboards import Dashboard, chromium, serving  # noqa: E402
from imaged_culture import write_culture  # noqa: E402


def main(folder: Path) -> None:
    write_culture(folder, side=420, cells=40, frames=40, step=4, cycle=24, missed=0.02)
    rfscell.track(folder / "masks.tif", images=folder / "movie.tif").save(folder / "cells.zarr")
    with serving("rfscell", "report", folder / "cells.zarr", "--port", 0) as url, chromium() as browser:
        board = Dashboard(browser, url, size=(1366, 768))
        board.open("Review", "Questions")
        board.sees("as tracked")
        board.page.keyboard.press("2")
        board.sees("1 answer saved")
        board.page.locator(".crops image").first.wait_for()
        board.page.wait_for_timeout(1500)  # for the movie's picture
        board.page.screenshot(path=DOCS / "dashboard.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
