"""A dashboard in Chromium, handled as a user would."""

import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]
MODEL = "Bokeh.documents[0].get_model_by_name"
PATIENCE_SECONDS = 60


@contextmanager
def chromium():
    path = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        raise RuntimeError(
            "Chromium is needed: install it (`apt-get install chromium`), or set CHROMIUM to its path"
        )
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*OFFLINE, "--disable-gpu"])


@contextmanager
def serving(*arguments):
    """Run a Python module that serves a dashboard, and give the address that it prints."""
    command = [sys.executable, "-u", "-m", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as server:
        try:
            output = ""
            while not (url := re.search(r"http://\S+", output)):
                line = server.stdout.readline()
                assert line, output
                output += line
            yield url[0]
        finally:
            server.kill()  # a background job inherits an ignored SIGINT
            server.communicate(timeout=PATIENCE_SECONDS)


class Dashboard:
    """An open page. `problems` gathers its console's errors and its requests to anywhere else."""

    def __init__(self, browser, url, size=(1366, 720)):
        self.url, self.problems, self.received = url, [], 0
        self.page = page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        page.set_default_timeout(1000 * PATIENCE_SECONDS)
        page.on("pageerror", lambda error: self.problems.append(error.stack or error))
        page.on("console", lambda line: line.type == "error" and self.problems.append(line.text))
        page.on("websocket", lambda socket: socket.on("framereceived", self._count))
        page.route(re.compile(f"^(?!{re.escape(_home(url))})"), self._refuse)
        page.goto(url, wait_until="commit")
        page.locator("h2").first.wait_for()

    def _refuse(self, route):
        self.problems.append(route.request.url)
        route.abort()

    def _count(self, payload):
        self.received += len(payload)

    def sees(self, text):
        self.page.get_by_text(text).first.wait_for()

    def until(self, holds):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not holds():
            assert time.monotonic() < deadline, "the page never got there"
            self.page.wait_for_timeout(20)

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).dispatch_event("click")

    def open(self, view, heading):
        self.press(view)
        self.page.get_by_role("heading", name=heading, exact=True).wait_for()
        self.wait_until_drawn()

    def wait_until_drawn(self):
        self.page.wait_for_function("Bokeh.index.roots.every((view) => view.has_finished())")

    def choose(self, option):
        self.page.locator(f'select:has(option:text-is("{option}"))').select_option(label=option)

    def get(self, name, attribute):
        return self.page.evaluate(f"(name) => {MODEL}(name).{attribute}", name)

    def set(self, name, value):
        self.page.evaluate(f"([name, value]) => {{ {MODEL}(name).value = value }}", [name, value])

    def set_slider(self, frames):
        """Move the range of frames that is on show."""
        shown = "[...Bokeh.index.query((view) => view.model.name === 'frames')][0].model"
        self.page.evaluate(f"(frames) => {{ {shown}.value = frames }}", frames)

    def table(self, name):
        """The data behind a figure."""
        columns = f"Object.entries({MODEL}(name).data).map(([key, column]) => [key, Array.from(column)])"
        return pd.DataFrame(dict(self.page.evaluate(f"(name) => {columns}", name)))

    def shown_frame(self):
        return self.get("frame layer", "data.frame[0]")

    def go_to(self, frame):
        self.set("frame", int(frame))
        self.until(lambda: self.shown_frame() == frame)

    def click(self, plot, x, y):
        """Click where a figure shows a point of its data."""
        place = f"""([name, x, y]) => {{
            const view = Bokeh.index.get_one({MODEL}(name))
            const {{left, top}} = view.canvas_view.el.getBoundingClientRect()
            return [left + view.frame.x_scale.compute(x), top + view.frame.y_scale.compute(y)]
        }}"""
        self.page.mouse.click(*self.page.evaluate(place, [plot, float(x), float(y)]))

    def download(self, label="↓ CSV", heading=None):
        """The path of the file that a button saves; `heading` picks the card."""
        place = self.page.locator(".card", has=self.page.get_by_role("heading", name=heading, exact=True))
        with self.page.expect_download() as saved:
            (place if heading else self.page).get_by_role("button", name=label).dispatch_event("click")
        return saved.value.path()


def _home(url):
    """What the page's own requests start with."""
    return f"http://{urlsplit(url).netloc}/" if url.startswith("http") else url


def assert_close(shown, stored):
    np.testing.assert_allclose(np.asarray(shown, float), np.asarray(stored, float), rtol=1e-4, atol=1e-6)
