"""Draw docs/dashboard.png: the Lineages view of a simulated movie.

Run: python docs/make_screenshot.py
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import rfscell
from rfscell.report import open_store, write_html
from rfscell.simulate import render_images, simulate

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "tests"))
from dashboards import Dashboard, chromium  # noqa: E402

FRAMES, SHOWN_FRAME = 90, 76
COLONY = rfscell.Model(
    field={"upper": (500, 460)},
    motion={"constant_velocity_weight": 0, "diffusion_sd": 3.5},
    measurement={"sd": 0.5},
    fate={
        "normal": (0.002, 0.997, 0.001),
        "mitotic": (0.002, 0.098, 0.9),
        "becomes_mitotic": 0.02,
        "born_mitotic": 0.001,
    },
    division={"distance": 9, "position_sd": 1, "velocity_sd": 1},
    detection={"probability": 0.95},
    clutter={"rate": 4},
    birth={"initial_count": 20, "rate": 0.02},
)


def write_report(folder: Path) -> Path:
    movie = simulate(COLONY, seed=1, frames=FRAMES)
    movie.detections.to_csv(folder / "simulated.csv", index=False)
    rfscell.track(folder / "simulated.csv", unit="px").save(folder / "colony.zarr")
    shape = [round(side) for side in reversed(movie.model.field.upper)]
    shown = range(SHOWN_FRAME, SHOWN_FRAME + 1)
    images = np.stack(list(render_images(movie.truth, shape=shape, frames=shown, sigma=6, brightness=5000)))
    store = open_store(folder / "colony.zarr", images=images, first_image=SHOWN_FRAME)
    write_html(store, folder / "report.html", megabytes=50)
    return folder / "report.html"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        board = Dashboard(browser, write_report(Path(folder)).as_uri(), size=(1366, 768))
        board.open("Lineages", "Lineages")
        branch = (
            board.table("branches layer").query("first_frame < @SHOWN_FRAME - 3 < last_frame - 3").iloc[0]
        )
        board.click("trees", SHOWN_FRAME, branch["lane"])
        board.until(lambda: board.get("picture layer", "data.image.length"))
        board.page.mouse.click(0, 0)
        board.page.wait_for_timeout(1000)  # for the figure's tools to fade
        board.page.screenshot(path=DOCS / "dashboard.png")


if __name__ == "__main__":
    main()
