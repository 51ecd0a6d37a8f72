"""The Review view: a question for each doubtful event, and the means to change any link in the movie."""

import json
from concurrent.futures import Future
from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd
from bokeh.models import Column, ColumnDataSource, UIElement

from rfscell.report.corrections import Editor
from rfscell.report.crops import crops
from rfscell.report.frames import Mark
from rfscell.report.host import KEPT, Host
from rfscell.report.outcomes import Answer, Outcome
from rfscell.report.parts import beside, button, canvas_source, card, markup, on_show, script, stacked
from rfscell.report.questions import Question, questions, reported_links
from rfscell.report.store import Store
from rfscell.report.views.movie import Player

_MOST_QUESTIONS = 1000
_MOST_QUESTIONS_BETWEEN_SOLVES = 200


def view(store: Store, host: Host, player: Player) -> UIElement:
    session = _Session(store, host)
    panels = {
        "queue": markup("", "queue", sizing_mode="stretch_both"),
        "question": markup("", "question"),
        "outcome": markup("", "outcome", sizing_mode="stretch_both"),
        "tools": markup("", "tools"),
    }
    scene = (
        player.handles
        | panels
        | {
            "kinds": {mark.name.lower(): mark.value for mark in Mark},
            "state": session.state,
            "outbox": session.outbox,
            "corrections": canvas_source("corrections", "source", "target", "action"),
            "links": host.lookup(
                partial(reported_links, store), partial(reported_links, store), "links to cut"
            ),
            "crops": host.lookup(
                lambda key: session.crops([key]), session.crops, "image crops of the review"
            ),
        }
    )
    save = button("↓ Corrections", script("review", "saveCorrections", corrections=scene["corrections"]))
    start = on_show(script("review", "start", **scene))
    queue = card("Questions", "Most useful first.", panels["queue"], save, start)
    queue.update(sizing_mode="stretch_height", width=200)
    question, tools = (
        Column(children=children, sizing_mode=mode, spacing=6, css_classes=["card"])
        for children, mode in (
            ([panels["question"], panels["outcome"]], "stretch_both"),
            ([panels["tools"]], "stretch_width"),
        )
    )
    question.update(sizing_mode="stretch_height", css_classes=["card", "asking"])
    return beside(queue, question, stacked(player.card, tools))


class _Session:
    """One page's side of the review.

    Attributes:
        state: Its tags hold the questions and the answers so far, as JSON.
        outbox: The browser adds each answer to its tags. None where answers stay in the browser.
    """

    def __init__(self, store: Store, host: Host) -> None:
        self._store, self._host, self._editor = store, host, host.editor(store)
        self._asked: dict[str, Question] = {}
        self._received = self._done = 0
        self.state, self.outbox = canvas_source(KEPT), None
        if self._editor:
            self.outbox = ColumnDataSource()
            self.outbox.on_change("tags", lambda attr, old, new: self._receive(new))
        self._publish(Outcome(), self._editor.answers if self._editor else [])

    def crops(self, keys: list[str] | None = None) -> pd.DataFrame:
        """The crops of some questions, or of all, as JSON."""
        asked = [self._asked[key] for key in keys or self._asked if key in self._asked]
        views = map(json.dumps, crops(self._store, asked) if asked else [])
        return pd.DataFrame({"key": [question.key for question in asked], "crops": list(views)})

    def _publish(self, outcome: Outcome, answers: list[Answer]) -> None:
        store, editor = self._store, self._editor
        asked = questions(store, _MOST_QUESTIONS_BETWEEN_SOLVES if editor else _MOST_QUESTIONS)
        self._asked |= {question.key: question for question in asked}
        state = {
            "questions": [asdict(question) for question in asked],
            "standing": store.attrs["options"].get("corrections", []),
            "answers": answers,
            "unsaved": editor.unsaved if editor else "",
            "done": self._done,
            "outcome": asdict(outcome),
            "store": store.title,
        }
        self.state.tags = [json.dumps(state)]

    def _receive(self, answers: list[str]) -> None:
        assert isinstance(self._editor, Editor)
        fresh, self._received = answers[self._received :], len(answers)
        for answer in fresh:
            self._editor.submit(json.loads(answer)).add_done_callback(
                partial(self._solved, self.state.document)
            )

    def _solved(self, document: Any, solving: Future[Outcome]) -> None:
        """Called in the solver's thread, which must leave the page to the server's."""
        assert self._editor
        failure, answers = solving.exception(), self._editor.answers  # before the next answer changes them
        outcome = Outcome(refusal=f"{type(failure).__name__}: {failure}") if failure else solving.result()
        if document.session_context is not None:  # or else the page was closed
            document.add_next_tick_callback(partial(self._show, outcome, answers))

    def _show(self, outcome: Outcome, answers: list[Answer]) -> None:
        self._done += 1
        self._publish(outcome, answers)
        self._host.refresh()
