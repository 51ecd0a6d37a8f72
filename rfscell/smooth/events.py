"""The kinds that a detection may be, and the events that lead from one frame's detections to later ones."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from rfscell.core.types import Booleans, Floats, Integers

# A kind from ONE to MOST_CELLS is the number of cells in the detection.
FALSE, ONE, MOST_CELLS, PIECE = 0, 1, 4, 5
KINDS = PIECE + 1
CELLS = np.array([*range(MOST_CELLS + 1), 0])
HIDDEN = np.maximum(CELLS - 1, 0)  # the cells of each kind beyond the first
_BLOCK = 16_000  # edges


class Event(IntEnum):
    """A way into a detection or out of it. Forks and joins have two edges, which meet at their hub."""

    START = 0
    END = 1
    LINK = 2
    HIDDEN_DIVISION = 3  # a link to a detection with one cell more
    DIVISION = 4
    PARTING = 5
    BREAK = 6
    MERGER = 7
    REJOIN = 8


class Type(NamedTuple):
    """An event with the kind of its hub, and the kinds at the far ends of its edges."""

    event: Event
    kind: int
    far_kinds: tuple[int, ...] = ()


PLAIN_LINK, PLAIN_DIVISION = Type(Event.LINK, ONE, (ONE,)), Type(Event.DIVISION, ONE, (ONE, ONE))


class Edges(NamedTuple):
    """Pairs of detections.

    Attributes:
        gap: The frames from source to target.
        move: The step between them, less what the field and the neighbours' flow predict.
    """

    source: Integers
    target: Integers
    gap: Integers
    move: Floats

    def take(self, rows: Integers | Booleans) -> Self:
        """Some of the edges."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns: tuple[np.ndarray, ...] = self
        return type(self)(*(column.take(rows, axis=0) for column in columns))


class Events(NamedTuple):
    """Events that may have happened.

    Attributes:
        hub: The detection that holds all of an event's edges: the source, unless it is a start or a join.
        kind: The hub's.
        first, second: The edges, or -1.
        first_kind, second_kind: The kinds at their other ends.
    """

    event: Integers
    hub: Integers
    kind: Integers
    first: Integers
    second: Integers
    first_kind: Integers
    second_kind: Integers
    weight: Floats

    @classmethod
    def of(cls, type_: Type, hub: Integers, arms: Sequence[Integers], weight: Floats) -> Self:
        """Events of one type. `arms` holds their first edges, and their second."""
        count, none = len(hub), np.full(len(hub), -1)
        event, kind, first_kind, second_kind = (
            np.full(count, value, np.int8) for value in (*type_[:2], *type_.far_kinds, FALSE, FALSE)[:4]
        )
        first, second = (*arms, none, none)[:2]
        return cls(event, hub, kind, first, second, first_kind, second_kind, weight)

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> Self:
        """All the parts' events."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Integers | Booleans) -> Self:
        """Some of the events."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        columns: tuple[np.ndarray, ...] = self
        return type(self)(*(column.take(rows) for column in columns))

    def runs(self) -> Iterator[tuple[Type, slice]]:
        """Each run of events of one type."""
        columns = self.event, self.kind, self.first_kind, self.second_kind
        changes = np.flatnonzero(np.any([column[1:] != column[:-1] for column in columns], axis=0)) + 1
        for start, stop in pairwise([0, *changes, len(self.event)] if len(self.event) else []):
            event, kind, *far_kinds = (int(column[start]) for column in columns)
            arms = int(self.first[start] >= 0) + int(self.second[start] >= 0)
            yield Type(Event(event), kind, tuple(far_kinds[:arms])), slice(start, stop)

    @property
    def incoming(self) -> Booleans:
        """Whether each is its hub's way in."""
        return (self.event == Event.START) | (self.event >= Event.MERGER)

    def far_ends(self, edges: Edges) -> Iterator[tuple[Integers, Integers, Integers]]:
        """For the first edges, then the second: the events that have one, and its far detection and kind."""
        incoming = self.incoming
        for edge, kind in ((self.first, self.first_kind), (self.second, self.second_kind)):
            rows = np.flatnonzero(edge >= 0)
            yield (
                rows,
                np.where(incoming[rows], edges.source[edge[rows]], edges.target[edge[rows]]),
                kind[rows],
            )


def renumbered(rows: Sequence[Integers], count: int) -> tuple[Integers, list[Integers]]:
    """The numbers below `count` that occur in some arrays, and the arrays as places among those; -1 stays."""
    used = np.zeros(count + 1, bool)
    for some in rows:
        used[some] = True
    kept, place = np.flatnonzero(used[:-1]), np.empty(count + 1, np.intp)
    place[kept], place[-1] = np.arange(len(kept)), -1
    return kept, [place.take(some) for some in rows]


def compacted(edges: Edges, parts: list[Events]) -> tuple[Edges, list[Events]]:
    """Without the edges that no event has."""
    used, arms = renumbered(
        [arm for events in parts for arm in (events.first, events.second)], len(edges.gap)
    )
    return edges.take(used), [
        events._replace(first=first, second=second)
        for events, first, second in zip(parts, arms[::2], arms[1::2], strict=True)
    ]


def in_blocks(*columns: Integers, each: int = 1) -> Iterator[tuple[Integers, ...]]:
    """One block at least, of so few rows that the arrays for `each` edge of theirs stay in the cache."""
    size = _BLOCK // each
    for start in range(0, max(len(columns[0]), 1), size):
        yield tuple(column[start : start + size] for column in columns)
