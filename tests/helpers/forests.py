"""Small graphs of the smoother, and every forest in them by brute force."""

from itertools import combinations, permutations

import numpy as np

from rfscell.smooth.events import FALSE, ONE, PIECE, Edges, Event, Events

KINDS_USED = (FALSE, ONE, 2, 3, PIECE)
# Each type of event, with the kinds of its hub and of the far ends of its edges.
LINKS = [
    *((Event.LINK, kind, kind) for kind in KINDS_USED),
    (Event.HIDDEN_DIVISION, 1, 2),
    (Event.HIDDEN_DIVISION, 2, 3),
]
FORKS = [
    (Event.DIVISION, 1, 1, 1),
    (Event.PARTING, 2, 1, 1),
    (Event.PARTING, 3, 2, 1),
    (Event.BREAK, 1, 1, PIECE),
]
JOINS = [(Event.MERGER, 2, 1, 1), (Event.MERGER, 3, 2, 1), (Event.REJOIN, 1, 1, PIECE)]


def random_events(pairs, random):
    """The edges between some pairs of detections, with every event on them at a random weight."""
    source, target = np.array(pairs).T.copy()
    rows = [
        (event, node, kind, -1, -1, FALSE, FALSE, 1 if kind <= ONE else 0.2)
        for event in (Event.START, Event.END)
        for node in range(target.max() + 1)
        for kind in KINDS_USED
    ]
    for event, kind, far in LINKS:
        rows += [(event, hub, kind, edge, -1, far, FALSE, 3) for edge, hub in enumerate(source)]
    for types, hubs in ((FORKS, source), (JOINS, target)):
        for event, kind, one, other in types:
            arms = (combinations if one == other else permutations)(range(len(pairs)), 2)
            rows += [(event, hubs[a], kind, a, b, one, other, 9) for a, b in arms if hubs[a] == hubs[b]]
    types = [np.int8, np.int64, np.int8, np.int64, np.int64, np.int8, np.int8, float]
    events = Events(*map(np.array, zip(*rows, strict=True), types))
    edges = Edges(source, target, np.ones(len(pairs), int), np.zeros((len(pairs), 2)))
    return edges, events._replace(weight=events.weight * random.lognormal(0, 1, len(rows)))


def _sides(edges, event, hub, kind, first, second, first_kind, second_kind, weight):
    """What an event takes up: for a detection and a side (0 in, 1 out), the kind, the edge and the event."""
    side = int(event not in (Event.START, Event.MERGER, Event.REJOIN))
    taken = {(hub, side): (kind, first, event)}
    for edge, far_kind in ((first, first_kind), (second, second_kind)):
        if edge >= 0:
            taken[int((edges.target if side else edges.source)[edge]), 1 - side] = (far_kind, edge, event)
    return taken


def all_forests(edges, events, factors, pair_factor):
    """The weight of each set of events that gives every detection one kind, one way in and one way out."""
    takes = [_sides(edges, *row) for row in zip(*(column.tolist() for column in events), strict=True)]
    sides = [(node, side) for node in range(factors.shape[1]) for side in (0, 1)]
    earliest = {side: [row for row, own in enumerate(takes) if min(own) == side] for side in sides}
    forests = {}

    def extend(rows, taken, weight):
        free = next((side for side in sides if side not in taken), None)
        if free is None:
            for node, _ in sides[::2]:
                (kind, *way_in), (_, *way_out) = taken[node, 0], taken[node, 1]
                weight *= factors[kind, node] * pair_factor(*way_in, *way_out)
            forests[frozenset(rows)] = weight
            return
        for row in earliest[free]:
            if all(
                (node, side) not in taken and taken.get((node, 1 - side), way)[0] == way[0]
                for (node, side), way in takes[row].items()
            ):
                extend([*rows, row], taken | takes[row], weight * events.weight[row])

    extend([], {}, 1.0)
    return forests


def marginals(forests, count):
    """The share of the weight that holds each event."""
    shares = np.zeros(count)
    for rows, weight in forests.items():
        shares[list(rows)] += weight
    return shares / sum(forests.values())
