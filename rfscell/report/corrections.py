"""Solving again after each answer of the review, and saving the result in its store."""

from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

import pandas as pd

from rfscell.core.errors import InputError
from rfscell.report.outcomes import Answer, Outcome, outcome_of, saved_answers
from rfscell.report.store import Store, version_of
from rfscell.result import Result, open_tree, reading

_MOST_RESULTS_KEPT = 20
_DETECTIONS_KEPT = 1_000_000
_REVERSED = {"linked": "cut", "cut": "linked"}
# One thread, so that answers are applied in their order and no two saves meet. It finishes them at exit.
_SOLVER = ThreadPoolExecutor(1, "corrections")


class Editor:
    """The corrections of one movie, shared by all the pages that show it.

    Attributes:
        answers: Those that the store held, and those given since, unless they were undone.
        unsaved: Why the store lags behind the answers, if it does.
    """

    def __init__(self, store: Store) -> None:
        self.answers = saved_answers(store)
        self.unsaved = ""
        self._store = store
        room = _DETECTIONS_KEPT // max(store.rows("detections"), 1)
        self._before: deque[Result] = deque(maxlen=min(room, _MOST_RESULTS_KEPT))

    def submit(self, answer: Answer) -> Future[Outcome]:
        """Apply an answer after those that wait, while the pages stay responsive."""
        return _SOLVER.submit(self._apply, answer)

    def _apply(self, answer: Answer) -> Outcome:
        store = self._store
        try:
            with reading(store.path):
                # Saving replaces the files. `DataTree.load` would skip a column that is named like a group.
                for node in store.tree.subtree:
                    node.to_dataset(inherit=False).load()
            changes = self._undo() if answer.get("undo") else self._correct(answer)
        except InputError as error:
            return Outcome(refusal=str(error))
        try:
            _save(store)
            self.unsaved = ""
        except (InputError, OSError) as error:
            self.unsaved = str(error)
        return outcome_of(store, changes)

    def _correct(self, answer: Answer) -> pd.DataFrame:
        current = self._store.result
        corrected = current.correct(
            pd.DataFrame(answer["corrections"], columns=["source", "target", "action"])
        )
        self._before.append(current)
        self._store.tree, self.answers = corrected.tree, [*self.answers, answer]
        return corrected.changes[~corrected.changes["asked"]]

    def _undo(self) -> pd.DataFrame:
        """Return to the very result that there was, if it is still kept; or else solve again."""
        current = self._store.result
        if self._before:
            undone, changes = self._before.pop(), current.changes
            changes = changes.assign(change=changes["change"].astype(str).replace(_REVERSED))
        else:
            undone = current.undo()
            changes = undone.changes
        self._store.tree, self.answers = undone.tree, self.answers[:-1]
        return changes


editor_of = cache(Editor)


def _save(store: Store) -> None:
    """Replace the store, unless something else has: that work would be lost."""
    root = store.plate or store
    if root.version != version_of(root.path):
        raise InputError(f"{store.path} was replaced or removed while it was open")
    if store.plate is None:
        store.result.save(store.path, overwrite=True)
    else:
        from rfscell.runner.replace import replace_movie  # here, because it loads the tracker

        replace_movie(store.path, store.name, store.result)
        root.tree = open_tree(root.path)
        vars(root).pop("comparison", None)
        for name, movie in root.movies.items():
            if movie is not store and not editor_of(movie).unsaved:
                movie.tree = root.movie_tree(name)
    root.version = version_of(root.path)
