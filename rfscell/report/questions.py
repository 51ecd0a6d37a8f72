"""The review's questions: one for each doubtful event, with its possible answers.

`Result.questions` says which detections to ask about; each is called A in its question. An answer is a few
rows of a table of corrections.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from string import ascii_uppercase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rfscell.report.store import DOUBTFUL, Store
from rfscell.result import read_samples, sample_stride

Correction = tuple[int, int, str]

MOST_FRAMES = 4
"""The crops that a question has room for."""

_LEAST_LIKELY = 0.005  # of a link that is offered
_MAY_BE_FALSE = 0.05
_MOST_OTHER_TARGETS = 3
_MOST_OTHER_SOURCES = 2
_MOST_OTHER_DIVISIONS = 2
_MOST_OPTIONS = 9  # a key for each
_NO_CELL = -2  # as a predecessor in the samples
_FALSE = "A is a false detection"
_WORDS = ("A leads to none of these", "A moves to {}", "A divides into {}")  # by the number of links


@dataclass
class Option:
    """An answer that is on offer, with the probability that the tracker gives it, if that is known."""

    text: str
    corrections: list[Correction]
    probability: float | None = None


@dataclass
class Question:
    """What becomes of the first of `detections`? The first of `options` is what the tracks say now."""

    key: str
    kind: str
    detections: list[dict[str, Any]]
    options: list[Option]

    @property
    def tracked(self) -> list[dict[str, Any]]:
        """A, and the detections that the tracks lead it to."""
        targets = {target for _, target, action in self.options[0].corrections if action == "pin"}
        subject, *others = self.detections
        return [subject, *(found for found in others if found["detection"] in targets)]


class _Link(NamedTuple):
    source: int
    target: int
    probability: float
    chosen: bool


def doubtful_count(store: Store) -> int:
    """The number of events that are doubtful."""
    return int((store.result.questions["probability"] < DOUBTFUL).sum())


def questions(store: Store, most: int = 1000) -> list[Question]:
    """The questions whose answers should remove the most errors."""
    events = store.result.questions.head(most)
    links = _links_around(store, events["source"])
    found = named_detections(store, [*events["source"], *links["source"], *links["target"]])
    asker = _Asker(links, found)
    asked = list(filter(None, map(asker.ask, events["source"], events["probability"])))
    if store.has("samples"):
        _count_samples(store, found, [option for question in asked for option in question.options[1:]])
    for question in asked:
        *others, last = question.options
        if len(others) > 1 and last.text == _FALSE and (last.probability or 0) < _MAY_BE_FALSE:
            question.options = others  # Every letter has a button for that.
    return asked


def named_detections(store: Store, wanted: list[int]) -> pd.DataFrame:
    """The places of some detections, and what each holds."""
    roles = [name for name in ("cells", "piece_of") if store.has("detections", name)]
    table = store.table("detections", ["detection", "frame", "id", *store.axes, *roles])
    return table[table["detection"].isin(wanted)]


def _links_around(store: Store, sources: pd.Series) -> pd.DataFrame:
    """The reported or likely links at some detections and into their targets, the likeliest first."""
    links, reported = store.table("links", _Link._fields), reported_links(store)
    reported = reported[reported["source"].isin(sources)]  # which need not be among the candidates
    links = links[(links["probability"] >= _LEAST_LIKELY) | links["chosen"]]
    targets = [*sources, *reported["target"], *links.loc[links["source"].isin(sources), "target"]]
    near = pd.concat([links[links["target"].isin(targets)], reported.assign(probability=0.0, chosen=True)])
    return near.drop_duplicates(["source", "target"]).sort_values(
        "probability", ascending=False, kind="stable"
    )


def _count_samples(store: Store, found: pd.DataFrame, options: list[Option]) -> None:
    """Give each option the share of the sampled forests that obey it. `found` is indexed by row."""
    stride = sample_stride(store.group("samples").sizes["sample"], store.rows("detections"))
    samples = np.array([sample[found.index] for sample in read_samples(store.tree, stride)])
    before = dict(zip(found["detection"], samples.T, strict=True))
    row = dict(zip(found["detection"], found.index, strict=True))
    for option in options:
        obeyed = [
            before[source] == _NO_CELL
            if action == "false"
            else (before[target] == row[source]) == (action == "pin")
            for source, target, action in option.corrections
        ]
        option.probability = float(np.all(obeyed, axis=0).mean())


class _Asker:
    """Words the questions, from the likely links around their events."""

    def __init__(self, links: pd.DataFrame, detections: pd.DataFrame) -> None:
        self._found = {row["detection"]: row for row in detections.to_dict("records")}
        self._leaving: dict[int, list[_Link]] = defaultdict(list)
        self._arriving: dict[int, list[_Link]] = defaultdict(list)
        for link in map(_Link._make, links.itertuples(index=False)):
            self._leaving[link.source].append(link)
            self._arriving[link.target].append(link)

    def ask(self, source: int, probability: float) -> Question | None:
        """Nothing, if no row of corrections could say that the tracks are right."""
        own = [link for link in self._leaving[source] if link.chosen]
        others, rivals = self._alternatives(source, own)
        origins = [] if own or others else self._origins(source)
        ends = [*(link.target for link in own + others), *(link.source for link in rivals + origins)]
        letter = dict(zip(dict.fromkeys([source, *ends]), ascii_uppercase, strict=False))
        kind, false = self._kind(source, len(own)), Option(_FALSE, [(source, -1, "false")])
        options = self._options(source, own, others, rivals, letter) if own or others else []
        for link in origins:
            words = f"A is a cell, and comes from {letter[link.source]}"
            options.append(Option(words, [(link.source, source, "pin")], link.probability))
        if kind == "False detection":
            options = [false, *options[bool(others) :]]
        elif not (own or others or any(link.chosen for link in origins)):
            return None
        elif kind == "Piece":
            options[0].text = f"A is a piece of cell {self._found[source]['piece_of']}"
        else:
            options.append(false)
        options[0].probability = probability
        detections = [self._found[detection] | {"letter": name} for detection, name in letter.items()]
        question = Question("-".join(map(str, letter)), kind, detections, options[:_MOST_OPTIONS])
        return question if len(options) > 1 else None

    def _options(
        self, source: int, own: list[_Link], others: list[_Link], rivals: list[_Link], letter: dict[int, str]
    ) -> list[Option]:
        """Where A may lead, first as reported. Those of a single link have its probability."""

        def leads(links: Sequence[_Link], chance: float | None = None, suffix: str = "") -> Option:
            targets = [link.target for link in links]
            names = " and ".join(sorted(letter[target] for target in targets))
            rows = [(source, link.target, "pin" if link in links else "forbid") for link in own + others]
            return Option(_WORDS[len(links)].format(names) + suffix, rows, chance)

        options = [leads(own), *(leads([link], suffix=" alone") for link in own * (len(own) > 1))]
        options += [leads([link], link.probability) for link in others]
        for link in rivals:
            words = f"{letter[link.target]} comes from {letter[link.source]}, not from A"
            rows = [(source, link.target, "forbid"), (link.source, link.target, "pin")]
            options.append(Option(words, rows, link.probability))
        sisters = self._sisters(own + others)[: _MOST_OTHER_DIVISIONS - (len(own) > 1)]
        return [*options, *map(leads, sisters), *[leads([])] * bool(own)]

    def _origins(self, source: int) -> list[_Link]:
        """The links into A, first the reported one."""
        return sorted(self._arriving[source], key=lambda link: not link.chosen)[:_MOST_OTHER_SOURCES]

    def _kind(self, source: int, links: int) -> str:
        if links:
            return "Division" if links > 1 else "Link"
        if self._found[source].get("piece_of"):
            return "Piece"
        return "End" if self._found[source]["id"] > 0 else "False detection"

    def _sisters(self, links: list[_Link]) -> list[tuple[_Link, _Link]]:
        """The divisions that are not reported, the likeliest first."""
        pairs = combinations(sorted(links, key=lambda link: -link.probability), 2)
        return [
            (first, second)
            for first, second in pairs
            if self._frame(first.target) == self._frame(second.target)
            and not (first.chosen and second.chosen)
        ]

    def _alternatives(self, source: int, own: list[_Link]) -> tuple[list[_Link], list[_Link]]:
        """The likeliest other links from A, and into its targets, that a few crops can show."""
        frames = {self._frame(source), *(self._frame(link.target) for link in own)}
        others: list[_Link] = []
        rivals: list[_Link] = []
        near = {*self._leaving[source], *(rival for link in own for rival in self._arriving[link.target])}
        for link in sorted(near, key=lambda link: (-link.probability, link)):
            kept, most = (
                (others, _MOST_OTHER_TARGETS) if link.source == source else (rivals, _MOST_OTHER_SOURCES)
            )
            needed = frames | {self._frame(link.source), self._frame(link.target)}
            if not link.chosen and len(kept) < most - (len(own) > 1) and len(needed) <= MOST_FRAMES:
                kept.append(link)
                frames = needed
        return others, rivals

    def _frame(self, detection: int) -> int:
        return self._found[detection]["frame"]


def reported_links(store: Store, detection: int | None = None) -> pd.DataFrame:
    """The links of the tracks: all, or those that start or end at one detection."""
    links = store.table("review", ["source", "target", "second_target"])
    links = links.loc[links["second_target"] < 0, ["source", "target"]]
    return links if detection is None else links[(links == detection).any(axis=1)]
