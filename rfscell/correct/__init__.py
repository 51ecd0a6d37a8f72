"""Correcting a result in place: solve a patch around the verdicts, and splice in what they change.

Detections are named by their row in the store's `detections` here, and frames are counted from 0.
docs/correcting.md describes the method. Users call `Result.correct` and `Result.undo`.
"""

from rfscell.correct.editing import correct, undo

__all__ = ["correct", "undo"]
