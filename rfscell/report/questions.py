"""The review's questions: one for each doubtful event, with its possible answers.

An event is what becomes of one detection, called A. So a division and its two links are one question,
and so are the two halves of a swap. An answer is a few rows of a table of corrections.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice
from string import ascii_uppercase
from typing import Any, NamedTuple

import pandas as pd

from rfscell.report.store import DOUBTFUL, Store

Correction = tuple[int, int, str]

MOST_FRAMES = 4
"""The crops that a question has room for."""

_CERTAIN = 0.995
_MOST_OTHER_TARGETS = 3
_MOST_OTHER_SOURCES = 2
_MOST_OTHER_DIVISIONS = 2
_MOST_OPTIONS = 9  # a key for each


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
        return [self.detections[0], *(found for found in self.detections if found["detection"] in targets)]


class _Link(NamedTuple):
    source: int
    target: int
    probability: float
    chosen: bool


def doubtful_count(store: Store) -> int:
    """The number of detections of which it is doubtful what becomes of them."""
    return int((_events(store, _likely_links(store))["probability"] < DOUBTFUL).sum())


def questions(store: Store, most: int = 1000) -> list[Question]:
    """The questions whose answers should remove the most errors; in an old store, the most doubtful."""
    links = _likely_links(store)
    events = _events(store, links).head(2 * most)  # A swap takes two.
    leaving = links[links["source"].isin(events.index)]
    near = links[links["target"].isin(leaving["target"])].sort_values("probability", ascending=False)
    roles = [name for name in ("cells", "piece_of") if store.has("detections", name)]
    found = store.table("detections", ["detection", "frame", "id", *store.axes, *roles])
    found = found[found["detection"].isin([*near["source"], *near["target"]])]
    return list(islice(_Asker(near, found).ask(events), most))


def _likely_links(store: Store) -> pd.DataFrame:
    links = store.table("links", _Link._fields)
    return links[(links["probability"] >= 1 - _CERTAIN) | links["chosen"]]


def _events(store: Store, links: pd.DataFrame) -> pd.DataFrame:
    """By source, the most useful first: the `probability` of what is reported, and whether it `divides`."""
    expected = ["expected_errors"] * store.has("review", "expected_errors")
    review = store.table("review", ["source", "second_target", "probability", *expected])
    review["use"] = review["expected_errors"] if expected else 1 - review["probability"]
    review["divides"] = review["second_target"] >= 0
    # The review lists what is reported. A likely link into the start of a track may be what is missing.
    loose = links[~links["target"].isin(links.loc[links["chosen"], "target"])]
    missing = loose.groupby("source")["probability"].max()
    lacks = pd.DataFrame({"use": missing, "probability": 1 - missing, "divides": False}).reset_index()
    events = (
        pd.concat([review, lacks])
        .groupby("source")
        .agg({"probability": "min", "use": "max", "divides": "any"})
    )
    return events[events["probability"] < _CERTAIN].sort_values("use", ascending=False, kind="stable")


class _Asker:
    """Words the questions, from the likely links around their events."""

    def __init__(self, links: pd.DataFrame, detections: pd.DataFrame) -> None:
        self._found = {row["detection"]: row for row in detections.to_dict("records")}
        self._leaving: dict[int, list[_Link]] = defaultdict(list)
        self._arriving: dict[int, list[_Link]] = defaultdict(list)
        for link in map(_Link._make, links.itertuples(index=False)):
            self._leaving[link.source].append(link)
            self._arriving[link.target].append(link)

    def ask(self, events: pd.DataFrame) -> Iterator[Question]:
        asked: set[int] = set()
        for source, probability, divides in events[["probability", "divides"]].itertuples():
            if self._leaving[source] and self._swap_partner(source) not in asked:
                asked.add(source)
                yield self._question(source, probability, divides)

    def _rival(self, source: int) -> int | None:
        """The detection that now leads to this one's likeliest other target."""
        other = next((link.target for link in self._leaving[source] if not link.chosen), -1)
        return next((link.source for link in self._arriving[other] if link.chosen), None)

    def _swap_partner(self, source: int) -> int | None:
        rival = self._rival(source)
        if rival is None or self._rival(rival) != source:
            return None
        links = [*self._leaving[source], *self._leaving[rival]]
        return rival if sum(link.chosen for link in links) == 2 else None

    def _question(self, source: int, probability: float, divides: bool) -> Question:
        own = [link for link in self._leaving[source] if link.chosen]
        others, rivals = self._alternatives(source, own)
        ends = [link.target for link in own + others]
        shown = dict.fromkeys([source, *ends, *(link.source for link in rivals)])
        letter = dict(zip(shown, ascii_uppercase, strict=False))

        def option(words: str, links: Sequence[_Link], chance: float | None) -> Option:
            """A leads along these links, and no others."""
            targets = [link.target for link in links]
            names = " and ".join(sorted(letter[target] for target in targets))
            rows = [(source, end, "pin" if end in targets else "forbid") for end in ends]
            return Option(words.format(names), rows, chance)

        kind, words = self._reported(source, len(own), divides)
        options = [option(words, own, probability)]
        if kind == "False detection":
            options[0].corrections = [(source, -1, "false")]
        for link in own * (len(own) > 1):
            options.append(option("A moves to {} alone", [link], max(link.probability - probability, 0)))
        # A link that is likely together with a reported one speaks for a division.
        instead = 1 - max((link.probability for link in own), default=0)
        options += [option("A moves to {}", [link], min(link.probability, instead)) for link in others]
        for link in rivals:
            words = f"{letter[link.target]} comes from {letter[link.source]}, not from A"
            rows = [(source, link.target, "forbid"), (link.source, link.target, "pin")]
            options.append(Option(words, rows, link.probability))
        for first, second in self._sisters(own + others)[: _MOST_OTHER_DIVISIONS - (len(own) > 1)]:
            at_least = first.probability + second.probability - 1
            options.append(option("A divides into {}", [first, second], at_least if at_least > 0 else None))
        if own:
            options.append(option("A leads to none of these", [], None))
        detections = [self._found[detection] | {"letter": letter[detection]} for detection in shown]
        return Question("-".join(map(str, shown)), kind, detections, options[:_MOST_OPTIONS])

    def _reported(self, source: int, links: int, divides: bool) -> tuple[str, str]:
        """The kind of event that the tracks have, and its words, with a place for the targets."""
        if links > 1:
            return ("Division", "A divides into {}") if divides else ("Parting", "A's cells part as {}")
        if links:
            return "Link", "A moves to {}"
        if any(self._found[source].get(role, 0) > 0 for role in ("id", "cells", "piece_of")):
            return "End", "A leads to none of these"
        return "False detection", "A is a false detection"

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
    links = store.table("links", ["source", "target", "chosen"])
    links = links.loc[links["chosen"], ["source", "target"]]
    return links if detection is None else links[(links == detection).any(axis=1)]
