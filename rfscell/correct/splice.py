"""The reported forest with those parts of a solved patch that the verdicts reach."""

import numpy as np
import pandas as pd

from rfscell.core.posterior import Links, Steps, sum_by
from rfscell.core.sides import connected, joining, sides
from rfscell.core.types import Booleans, Integers
from rfscell.correct.ids import lasting_ids
from rfscell.correct.patch import Patch
from rfscell.correct.solving import Solved
from rfscell.correct.stored import Stored
from rfscell.correct.verdicts import Verdict
from rfscell.result import Forest

_NOTABLE = 0.05  # a change of probability that is passed on to the next detection
_OF_MOTHERS = ("division_probability", "earliest_division_frame", "latest_division_frame")


class Splice:
    """The families of a patch, corrected.

    Attributes:
        entered, left: Whether the way into each detection of the patch, and its way out, are the new ones.
        forest: The families, and `ids` the id of each of its tracks after a 0.
    """

    def __init__(
        self, stored: Stored, patch: Patch, solved: Solved, named: Integers, earlier: pd.Series
    ) -> None:
        """`earlier` holds ids that are no longer used, by the detection with which their tracks began."""
        self._stored, self._patch, self._solved = stored, patch, solved
        self._old, self._new = old, new = patch.reported, solved.branches
        source, target, probability = solved.posterior.links
        self._links = stored.links_at(patch.rows), Links(patch.rows[source], patch.rows[target], probability)
        self._adopted = connected(self._ties(), sides(named))
        self.entered, self.left = np.isin(sides(patch.rows), self._adopted)
        kept, taken = ~np.isin(old.entry, self._adopted), np.isin(new.entry, self._adopted)

        def joined(of_old: np.ndarray, of_new: np.ndarray) -> np.ndarray:
            return np.r_[of_old[kept], of_new[taken]]

        keys = joined(old.key, new.key)
        before = joined(*(np.append(one.key, 0)[one.previous] for one in (old, new)))  # no step has the key 0
        tracks = pd.concat([old.tracks[kept], new.tracks.loc[taken, old.tracks.columns]], ignore_index=True)
        frame, detection, place = (tracks[name].to_numpy() for name in ("frame", "detection", ["x"]))
        previous, unused = pd.Index(keys).get_indexer(pd.Index(before)), np.zeros(len(keys))
        self.forest = Forest(Steps(frame, previous, detection, place, unused, unused))
        self._tracks, self._keys = tracks.take(self.forest.order), keys[self.forest.order]
        self._renewed = np.isin(joined(old.exit, new.exit)[self.forest.order], self._adopted)
        highest = max(stored.lineage["id"].max(initial=0), earlier.to_numpy().max(initial=0))
        earlier = earlier[~earlier.isin(stored.lineage["id"])]
        self.ids = lasting_ids(
            old, self.forest, self._tracks["shared_detection"].to_numpy(), earlier, highest
        )

    def _are_free(self, keys: Integers) -> Booleans:
        return np.isin(keys, sides(self._patch.rows)[self._patch.free])

    def _ties(self) -> Integers:
        """What must change together, and the links whose probabilities have moved."""
        rows, solved = self._patch.rows, self._solved
        before, after = self._links
        sources, targets = np.r_[before.source, after.source], np.r_[before.target, after.target]
        moves = Links.summed(sources, targets, np.r_[before.probability, -after.probability])
        moved = joining(moves.source, moves.target)[:, np.abs(moves.probability) > _NOTABLE]
        moved = moved[:, self._are_free(moved).all(axis=0)]
        clutter = self._stored.detections["clutter_probability"][rows]
        whole = (self._stored.cells[rows] != 1) | (solved.detections["cells"].to_numpy() != 1)
        whole |= (np.abs(clutter - solved.posterior.clutter) > _NOTABLE) | np.isin(sides(rows), moved).all(
            axis=0
        )
        return np.hstack(
            [self._old.ties, self._new.ties, moved, sides(rows[whole & self._patch.free.all(axis=0)])]
        )

    def tracks(self, lineage: pd.DataFrame, links: Links) -> pd.DataFrame:
        """A row for each cell in each frame."""
        old, new, forest, keys = self._old, self._new, self.forest, self._keys
        linked = forest.source >= 0
        probability = links.probability_of(forest.source.clip(0), forest.steps.detection.clip(0))
        filtered = old.at(keys, old.tracks["filtered_link_probability"].to_numpy(), np.nan)
        mitotic = (one.at(keys, one.tracks["mitotic_probability"].to_numpy(), np.nan) for one in (new, old))
        names = [name for name in ("id", "parent", "family", "generation") if name in old.tracks]
        return self._tracks.assign(
            link_probability=np.where(linked, probability, np.nan),
            # The filter's probabilities are stored for the links that were reported, and no others.
            filtered_link_probability=np.where(
                old.at(keys, old.source, -1) == forest.source, filtered, np.nan
            ),
            mitotic_probability=np.where(self._renewed, *mitotic),
            **{name: lineage[name].to_numpy()[forest.ids - 1] for name in names},
        )

    def lineage(self) -> pd.DataFrame:
        """A row for each track, in the order of `forest` and with the user's frame numbers."""
        stored, table, last = self._stored, self.forest.lineage(), self.forest.last_steps
        for name in ("id", "parent", "family"):
            table[name] = self.ids[table[name]]
        for name in ("first_frame", "last_frame"):
            table[name] = stored.numbers[table[name]]
        before = stored.lineage.take(np.flatnonzero(np.isin(stored.lineage["id"], self._old.ids)))
        old, new = (
            lineage.set_index("id").reindex(one.at(self._keys[last], one.ids, 0))
            for lineage, one in ((before, self._old), (self._solved.lineage, self._new))
        )
        for name in old.columns.intersection(_OF_MOTHERS):
            values = new[name].to_numpy()
            if name.endswith("_frame"):
                values = np.interp(values, np.arange(len(stored.numbers)), stored.numbers)
            table[name] = np.where(self._renewed[last], values, old[name])
        return table

    def detections(self) -> dict[str, np.ndarray]:
        """The columns of the whole movie's `detections` that change."""
        stored, rows, new = self._stored, self._patch.rows, self._solved.detections
        whole = self.entered & self.left
        taken = dict.fromkeys(["clutter_probability", "cells"], whole)
        taken |= {f"{end}_probability": self.left for end in ("end", "death", "exit")}
        names = [name for name in (*taken, "id", "piece_of") if name in stored.detections]
        columns = {name: stored.detections[name].copy() for name in names}
        for name in columns.keys() & taken:
            columns[name][rows[taken[name]]] = new[name].to_numpy()[taken[name]]
        ids, detected = columns["id"], self.forest.detected
        ids[rows] = 0
        ids[self.forest.steps.detection[detected]] = self.ids[self.forest.ids[detected]]
        pieces, owners = self._pieces()
        columns["piece_of"][pieces] = np.where(owners >= 0, ids[owners], 0)
        assert self._solved.posterior.segments
        owners = self._solved.posterior.segments.piece_of[whole]
        columns["piece_of"][rows[whole]] = np.where(owners >= 0, ids[rows[owners]], 0)
        return columns

    def _pieces(self) -> tuple[Integers, Integers]:
        """The families' pieces as they were, each with the detection of its cell that is nearest in time."""
        owner = self._stored.detections["piece_of"]
        pieces = np.flatnonzero(owner)
        pieces = pieces[np.isin(owner[pieces], self._old.ids)]
        wanted = pd.DataFrame({"frame": self._stored.frames(pieces), "id": owner[pieces]})
        cells = self._old.tracks.loc[self._old.detection >= 0, ["frame", "id", "detection"]]
        found = pd.merge_asof(wanted, cells, on="frame", by="id", direction="nearest")
        return pieces, found["detection"].fillna(-1).to_numpy(np.int64)

    def links(self, clutter: np.ndarray, standing: list[Verdict]) -> Links:
        """The candidate links at the families' detections."""
        rows, (_, new) = self._patch.rows, self._links
        old = self._stored.links_at(np.union1d(rows, self._old.detection[self._old.detection >= 0]))
        false = [verdict.source for verdict in standing if verdict.action == "false"]
        settled = [*false, *(verdict.target for verdict in standing if verdict.action == "pin")]
        # The patch could not weigh a link from a detection that it held as it was.
        weighed = self._are_free(joining(old.source, old.target)[0]) | np.isin(old.target, settled)
        dropped = (np.isin(old.target, rows[self.entered]) & weighed) | np.isin(old.source, false)
        old = Links._make(part[~dropped] for part in old)
        new = Links._make(part[np.isin(new.target, rows[self.entered])] for part in new)
        targets, target = np.unique(new.target, return_inverse=True)
        staying = pd.Series(old.probability).groupby(old.target).sum().reindex(targets, fill_value=0)
        room = (1 - clutter[targets] - staying.to_numpy()).clip(0) / (
            sum_by(target, new.probability) + 1e-300
        )
        new = new._replace(probability=new.probability * room.clip(max=1)[target])
        return Links.summed(*(np.r_[one, other] for one, other in zip(old, new, strict=True)))
