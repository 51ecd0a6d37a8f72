"""How soon the served dashboard shows a small store and one of a million rows, and what it sends;
and what an answer of its review costs, beside a whole run.

Run: python bench/dashboard.py [FOLDER]. A folder keeps the two stores for the next run.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import median
from typing import Any

import rfscell
from rfscell.report import app, open_store
from rfscell.report.corrections import Editor
from rfscell.report.questions import questions
from rfscell.simulate import simulate

sys.path.append(str(Path(__file__).parents[1] / "tests" / "helpers"))
from dashboards import Dashboard, chromium, serving

CELLS = (20, 10_500)
CORRECTED_CELLS = (100, 1000)
ANSWERS = 7
REPEATS = 3
FRAME = 50


def make_store(folder: Path, cells: int) -> Path:
    path = folder / f"{cells}.zarr"
    if not path.exists():
        movie = simulate("steady", cells=cells)
        rfscell.track(movie.detections, model=movie.model, smooth=False).save(path)
    return path


def first_page(store: Path) -> dict[str, float]:
    """What the server spends on a visitor's first page."""
    start = time.process_time()
    app(open_store(store))
    seconds = time.process_time() - start
    tracemalloc.start()
    app(open_store(store))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"CPU seconds for the first page": seconds, "MB allocated for it, at the peak": peak / 1e6}


def visit(browser: Any, store: Path) -> dict[str, float]:
    """Start a server, wait for its first view, and step through the movie."""
    start = time.perf_counter()
    with serving("rfscell", "report", store, "--port", 0) as url:
        listening = time.perf_counter()
        board = Dashboard(browser, url)
        board.until(lambda: board.shown_frame() is not None)
        board.wait_until_drawn()
        shown, first_bytes = time.perf_counter(), board.received
        board.go_to(FRAME - 1)
        before_step, stepping = board.received, time.perf_counter()
        board.go_to(FRAME)
        figures = {
            "seconds, command to first view": shown - start,
            "seconds, request to first view": shown - listening,
            "kB sent for the first view": first_bytes / 1e3,
            "seconds for a step of the movie": time.perf_counter() - stepping,
            "kB sent for that step": (board.received - before_step) / 1e3,
            "frames in the browser, of 100": board.get(
                "held", "data.frame.reduce((s, f) => s.add(f), new Set()).size"
            ),
        }
        assert not board.problems, board.problems
        board.page.close()
    return figures


def print_answers(folder: Path) -> None:
    """An answer is solved and saved, and the questions are worked out again."""
    print(f"\n{'detections':>10} {'whole run, CPU s':>17} {'one answer':>11} {'share':>7}")
    for cells in CORRECTED_CELLS:
        detections, start = simulate("steady", cells=cells).detections, time.process_time()
        rfscell.track(detections).save(path := folder / "corrected.zarr", overwrite=True)
        whole, seconds = time.process_time() - start, []
        editor = Editor(store := open_store(path))
        for _ in range(ANSWERS):
            start = time.process_time()
            outcome = editor.submit({"corrections": questions(store, 200)[0].options[1].corrections}).result()
            seconds.append(time.process_time() - start)
            assert outcome.refusal == editor.unsaved == ""
        print(f"{len(detections):10,} {whole:17.1f} {median(seconds):11.2f} {median(seconds) / whole:7.1%}")


def main(folder: Path) -> None:
    stores = [make_store(folder, cells) for cells in CELLS]
    with chromium() as browser:
        visits = [[first_page(store) | visit(browser, store) for store in stores] for _ in range(REPEATS)]
    rows = [rfscell.open_result(store).tree["tracks"].sizes["row"] for store in stores]
    print(f"{'rows of tracks':34} {rows[0]:10,} {rows[1]:10,} {'ratio':>7}")
    for name in visits[0][0]:
        small, large = (median(figures[name] for figures in own) for own in zip(*visits, strict=True))
        print(f"{name:34} {small:10,.2f} {large:10,.2f} {large / small:7.2f}")
    print_answers(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if len(sys.argv) > 1 else scratch))
