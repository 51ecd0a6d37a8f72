"""One pass over a lineage forest for the quantities that biologists ask for."""

from libc.math cimport sqrt

import numpy as np


cdef inline double dot(
    const double[:, ::1] points, Py_ssize_t a, Py_ssize_t b, Py_ssize_t c, Py_ssize_t d
) noexcept nogil:
    """The scalar product of the move from row a to row b and that from c to d."""
    cdef double total = 0
    cdef Py_ssize_t axis
    for axis in range(points.shape[1]):
        total += (points[b, axis] - points[a, axis]) * (points[d, axis] - points[c, axis])
    return total


def tally_forest(
    const int[::1] previous,
    const int[::1] frame,
    const double[:, ::1] points,
    const double[::1] death_share,
    int frames,
    int margin,
    int lag,
):
    """Counts over a forest whose rows are ordered by frame; `previous` is -1 at a start, less for no cell.

    A division happens in the earlier daughter's first frame, and an end in the frame after the last row.
    Families are those seen within `margin` frames of the first and of the last row. Squared displacements
    are taken between the frames that are multiples of `lag`.
    """
    cdef Py_ssize_t count = previous.shape[0], row, before, lives = 0
    cdef int[::1] children = np.zeros(count, np.intc), parted = np.full(count, frames, np.intc)
    cdef int[::1] born = np.empty(count, np.intc), founder = np.empty(count, np.intc)
    cdef int[::1] anchor = np.empty(count, np.intc)  # the track's latest row in a multiple of the lag
    cdef double[::1] length = np.zeros(count)  # of the step into the row, if it skips no frame
    by_frame, life_rows = np.zeros((6, frames + 1)), np.empty((count, 3), np.intc)
    families = np.zeros(count, np.intc)
    cdef double[::1] starts = by_frame[0], divisions = by_frame[1], ends = by_frame[2], deaths = by_frame[3]
    cdef double[::1] steps = by_frame[4], distance = by_frame[5]
    cdef int[:, ::1] life = life_rows
    cdef int[::1] descendants = families
    cdef double cosines = 0, squares = 0
    cdef long long turns = 0, spans = 0
    with nogil:
        for row in range(count):
            if previous[row] >= 0:
                children[previous[row]] += 1
                parted[previous[row]] = min(parted[previous[row]], frame[row])
        for row in range(count):
            before = previous[row]
            if before < -1:
                continue
            born[row], anchor[row] = -1, -1
            if before < 0:
                starts[frame[row]] += 1
                founder[row] = row if frame[row] <= frame[0] + margin else -1
            elif children[before] > 1:
                born[row], founder[row] = parted[before], founder[before]
            else:
                born[row], founder[row], anchor[row] = born[before], founder[before], anchor[before]
                if frame[row] == frame[before] + 1:
                    length[row] = sqrt(dot(points, before, row, before, row))
                    steps[frame[row]] += 1
                    distance[frame[row]] += length[row]
                    if length[row] > 0 and length[before] > 0:
                        cosines += (
                            dot(points, previous[before], before, before, row) / length[row] / length[before]
                        )
                        turns += 1
            if frame[row] % lag == 0:
                if anchor[row] >= 0 and frame[anchor[row]] == frame[row] - lag:
                    squares += dot(points, anchor[row], row, anchor[row], row)
                    spans += 1
                anchor[row] = row
            if children[row] == 1:
                continue
            if children[row] > 1:
                divisions[parted[row]] += 1
                starts[parted[row]] += children[row] - 2  # a truth may hold a division in three
            else:
                ends[frame[row] + 1] += 1
                deaths[frame[row] + 1] += death_share[row]
                if founder[row] >= 0 and frame[row] >= frame[count - 1] - margin:
                    descendants[founder[row]] += 1
            if born[row] >= 0:
                life[lives, 0], life[lives, 2] = born[row], children[row] > 1
                life[lives, 1] = parted[row] if children[row] > 1 else frame[row]
                lives += 1
    names = ("starts", "divisions", "ends", "deaths", "steps", "distance")
    return dict(zip(names, by_frame[:, :frames])) | {
        "lives": life_rows[:lives].T,
        "families": families[families > 0],
        "turns": (cosines, turns),
        "spans": (squares, spans),
    }
