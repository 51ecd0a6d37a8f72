"""How long ago a detection's cell was born, and how long it has yet to live, under the smoother's beliefs."""

import numpy as np

cdef enum:
    LANES = 8  # sums that run side by side, so that the compiler may use vector instructions


def age_factors(
    const long long[::1] starts, const long long[::1] near, const long long[::1] far,
    const long long[::1] gap, const double[::1] probability, const unsigned char[::1] resets,
    const float[::1] ratio, bint forward, const double[::1] exposure=None, const double[::1] events=None,
):
    """The expectation of `ratio` over each detection's age, and any exposure and events summed by age.

    Ages pass along links from their `near` to their `far` end. A link that `resets` starts the age at 0,
    and the last age stands for all older ones. Where the age is unknown the ratio is 1. With `forward`
    false, time runs backward and the age is the wait for the next division.
    """
    cdef Py_ssize_t frames = starts.shape[0] - 1, count = starts[frames], ages = ratio.shape[0]
    cdef Py_ssize_t reach = min(np.max(gap, initial=0), frames - 1)
    cdef Py_ssize_t padded = (ages + LANES - 1) // LANES * LANES
    # Only the frames that links still reach back to are kept.
    cdef Py_ssize_t slots = 1 + np.max(np.subtract(starts[reach + 1:], starts[:frames - reach]), initial=0)
    cdef float[:, ::1] held = np.empty((slots, padded), np.float32)
    cdef float[::1] excess = np.pad(np.subtract(ratio, 1, dtype=np.float32), (0, padded - ages))
    cdef int[::1] latest = np.full(count, -1, np.intc), earlier = np.empty(far.shape[0], np.intc)
    factors, tallies = np.empty(count), np.zeros((2, ages))
    cdef double[::1] factor = factors
    cdef double[:, ::1] tally = tallies
    cdef bint tallying = exposure is not None
    cdef Py_ssize_t step, row, link, age, shift
    cdef float* own
    with nogil:
        for link in range(far.shape[0]):  # a list of each detection's links
            earlier[link], latest[far[link]] = latest[far[link]], link
        for step in range(count):
            row = step if forward else count - 1 - step
            own, link = &held[row % slots, 0], latest[row]
            for age in range(padded):
                own[age] = 0
            while link >= 0:
                shift = min(gap[link], ages - 1)
                if resets[link]:
                    own[shift - 1] += probability[link]
                else:
                    _add_older(own, &held[near[link] % slots, 0], ages, shift, probability[link])
                link = earlier[link]
            factor[row] = max(1 + _expectation(own, &excess[0], padded), 1e-3)
            if tallying and exposure[row] > 0:
                _add(&tally[0, 0], own, ages, exposure[row])
                _add(&tally[1, 0], own, ages, events[row] / factor[row])
    tallies[1] *= ratio
    return factors, tallies


cdef inline void _add_older(
    float* own, const float* before, Py_ssize_t ages, Py_ssize_t shift, float weight
) noexcept nogil:
    cdef Py_ssize_t age
    cdef float oldest = 0
    for age in range(ages - shift):
        own[age + shift] += weight * before[age]
    for age in range(ages - shift, ages):
        oldest += before[age]
    own[ages - 1] += weight * oldest


cdef inline float _expectation(float* chance, const float* value, Py_ssize_t count) noexcept nogil:
    """It also drops the chances that would soon be denormal, and slow."""
    cdef float sums[LANES]
    cdef float total = 0
    cdef Py_ssize_t group, lane, age
    for age in range(count):
        chance[age] = chance[age] if chance[age] > <float> 1e-6 else 0
    for lane in range(LANES):
        sums[lane] = 0
    for group in range(count // LANES):
        for lane in range(LANES):
            sums[lane] += chance[group * LANES + lane] * value[group * LANES + lane]
    for lane in range(LANES):
        total += sums[lane]
    return total


cdef inline void _add(double* total, const float* values, Py_ssize_t count, double weight) noexcept nogil:
    cdef Py_ssize_t age
    for age in range(count):
        total[age] += weight * values[age]
