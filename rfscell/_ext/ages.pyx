"""How long ago a detection's cell was born, and how long it has yet to live, under the smoother's beliefs."""

import numpy as np


def age_factors(
    const long long[::1] starts, const int[::1] near, const int[::1] far, const int[::1] gap,
    const float[::1] probability, const unsigned char[::1] resets, const float[::1] ratio,
    const float[::1] exposure, const float[::1] events, bint forward,
):
    """The expectation of `ratio` over each detection's age, and the exposure and events summed by age.

    Ages pass along links from their `near` to their `far` end; the links are sorted by `far`. A link that
    `resets` starts the age at 0, and the last age stands for all older ones. Where the age is unknown the
    ratio is 1. With `forward` false, time runs backward and the age is the wait for the next division.
    """
    cdef Py_ssize_t frames = starts.shape[0] - 1, ages = ratio.shape[0], links = far.shape[0]
    cdef Py_ssize_t reach = np.max(gap, initial=0)
    # Only the frames that links still reach back to are kept.
    cdef Py_ssize_t slots = 1 + np.max(np.subtract(starts[reach + 1:], starts[:frames - reach]), initial=0)
    cdef float[:, ::1] held = np.empty((slots, ages), np.float32)
    factors, tallies = np.ones(starts[frames], np.float32), np.zeros((2, ages))
    cdef float[::1] factor = factors
    cdef double[:, ::1] tally = tallies
    cdef Py_ssize_t step, row, link = 0 if forward else links - 1, age, shift
    cdef float* own
    cdef const float* before
    cdef float weight, expected
    with nogil:
        for step in range(starts[frames]):
            row = step if forward else starts[frames] - 1 - step
            own = &held[row % slots, 0]
            for age in range(ages):
                own[age] = 0
            while 0 <= link < links and far[link] == row:
                before, weight = &held[near[link] % slots, 0], probability[link]
                shift = min(gap[link], ages - 1)
                if resets[link]:
                    own[shift - 1] += weight
                else:
                    for age in range(ages - shift):
                        own[age + shift] += weight * before[age]
                    for age in range(ages - shift, ages):
                        own[ages - 1] += weight * before[age]
                link += 1 if forward else -1
            expected = 1
            for age in range(ages):
                own[age] = own[age] if own[age] > 1e-6 else 0
                expected += own[age] * (ratio[age] - 1)
            factor[row] = max(expected, 1e-3)
            if exposure[row] > 0:
                weight = events[row] / factor[row]
                for age in range(ages):
                    tally[0, age] += own[age] * exposure[row]
                    tally[1, age] += own[age] * ratio[age] * weight
    return factors, tallies
