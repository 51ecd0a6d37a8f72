"""One pass over a lineage forest for the quantities that biologists ask for."""

from libc.math cimport sqrt

import numpy as np

# A cell that is seen within this many frames of one of the movie's ends counts as being there.
cdef int MARGIN = 2


def tally_forest(const int[::1] previous, const int[::1] frame, const double[:, ::1] points, int frames):
    """Counts over a forest whose rows are ordered by frame; `previous` is -1 at a start and -2 for clutter.

    A division counts as happening just before the earlier daughter's first row.
    """
    cdef Py_ssize_t count = previous.shape[0], row, before, axis
    cdef int[::1] children = np.zeros(count, np.intc), parted = np.full(count, frames, np.intc)
    cdef int[::1] born = np.empty(count, np.intc), founder = np.empty(count, np.intc)
    lives, families = np.zeros((2, frames + 1), np.int64), np.zeros(count, np.intc)
    cdef long long[:, ::1] by_length = lives
    cdef int[::1] descendants = families
    cdef double distance = 0, square
    cdef long long steps = 0, exposure = 0, divisions = 0
    with nogil:
        for row in range(count):
            if previous[row] >= 0:
                children[previous[row]] += 1
                parted[previous[row]] = min(parted[previous[row]], frame[row])
        for row in range(count):
            before = previous[row]
            if before == -2:
                continue
            born[row], founder[row] = -1, row if frame[row] <= frame[0] + MARGIN else -1
            if before >= 0:
                born[row] = parted[before] if children[before] > 1 else born[before]
                founder[row] = founder[before]
                exposure += frame[row] - (parted[before] if children[before] > 1 else frame[before])
                if children[before] == 1 and frame[row] == frame[before] + 1:
                    square = 0
                    for axis in range(points.shape[1]):
                        square += (points[row, axis] - points[before, axis]) ** 2
                    distance, steps = distance + sqrt(square), steps + 1
            if children[row] > 1:
                divisions, exposure = divisions + 1, exposure + parted[row] - frame[row]
                if born[row] >= 0:
                    by_length[0, parted[row] - born[row]] += 1
            elif children[row] == 0 and born[row] >= 0:
                by_length[1, frame[row] - born[row]] += 1
            if founder[row] >= 0 and children[row] == 0 and frame[row] >= frame[count - 1] - MARGIN:
                descendants[founder[row]] += 1
    return {
        "completed": lives[0],
        "censored": lives[1],
        "distance": distance,
        "steps": steps,
        "divisions": divisions,
        "exposure": exposure,
        "families": families[families > 0],
    }
