"""Summing over the frames in which a mother may have divided while she or her daughters were missed."""

import numpy as np


def birth_weights(
    const long long[::1] slot, const long long[:, ::1] runs, const double[::1] at_once,
    const double[::1] when_missed, const double[::1] dark, const double[:, ::1] unseen,
    const double[:, ::1] reappears, Py_ssize_t waits,
):
    """For each pair of daughters, the weight of their birth after 0, 1, ... misses of the mother.

    She was last seen in the frame `slot`, and they after their `runs` of misses. The last of the `waits`
    stands for all longer ones. `dark` is a further weight, which is spread evenly over the first run.
    """
    weights = np.zeros((slot.shape[0], waits))
    cdef double[:, ::1] out = weights
    cdef Py_ssize_t row, wait, one, other, frame
    cdef double weight
    with nogil:
        for row in range(slot.shape[0]):
            one, other, frame = runs[0, row], runs[1, row], slot[row]
            for wait in range(min(one, other) + 1):
                weight = when_missed[row] * unseen[frame, wait] if wait else at_once[row]
                weight *= reappears[frame + wait, one - wait] * reappears[frame + wait, other - wait]
                out[row, min(wait, waits - 1)] += weight + dark[row] / (one + 1)
    return weights
