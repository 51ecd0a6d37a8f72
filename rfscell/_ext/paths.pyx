"""Kalman smoothing along the branches of a lineage forest, one axis at a time."""

import numpy as np


cdef struct Gaussian:  # over position and velocity
    double x, v, xx, xv, vv


cdef struct Evidence:  # what later detections say, in information form
    double x, v, xx, xv, vv


cdef struct Dynamics:
    double carry   # the share of the velocity that moves the cell
    double xx, xv, vv  # the noise of a step
    double newborn_xx, newborn_vv
    double measurement


cdef inline Gaussian _combine(Gaussian g, Evidence e) noexcept nogil:
    """The product of a density and evidence: covariance (I + P J)^-1 P."""
    cdef double a = 1 + g.xx * e.xx + g.xv * e.xv, b = g.xx * e.xv + g.xv * e.vv
    cdef double c = g.xv * e.xx + g.vv * e.xv, d = 1 + g.xv * e.xv + g.vv * e.vv, scale = 1 / (a * d - b * c)
    cdef double x = g.x + g.xx * e.x + g.xv * e.v, v = g.v + g.xv * e.x + g.vv * e.v
    return Gaussian(
        scale * (d * x - b * v), scale * (a * v - c * x),
        scale * (d * g.xx - b * g.xv), scale * (d * g.xv - b * g.vv), scale * (a * g.vv - c * g.xv),
    )


cdef inline Evidence _pass_back(Evidence e, const Dynamics* m, bint newborn) noexcept nogil:
    """Evidence about a state, as evidence about the state before it."""
    # Noise blurs information just as evidence sharpens a density.
    cdef Gaussian blurred = _combine(
        Gaussian(e.x, e.v, e.xx, e.xv, e.vv),
        Evidence(0, 0, m.newborn_xx, 0, m.newborn_vv) if newborn else Evidence(0, 0, m.xx, m.xv, m.vv),
    )
    if newborn:
        return Evidence(blurred.x, 0, blurred.xx, 0, 0)
    return Evidence(
        blurred.x, m.carry * blurred.x + blurred.v, blurred.xx, m.carry * blurred.xx + blurred.xv,
        m.carry * (m.carry * blurred.xx + 2 * blurred.xv) + blurred.vv,
    )


cdef inline Gaussian _predict(Gaussian g, const Dynamics* m, bint newborn) noexcept nogil:
    if newborn:
        return Gaussian(g.x, 0, g.xx + m.newborn_xx, 0, m.newborn_vv)
    return Gaussian(
        g.x + m.carry * g.v, g.v, g.xx + m.carry * (2 * g.xv + m.carry * g.vv) + m.xx,
        g.xv + m.carry * g.vv + m.xv, g.vv + m.vv,
    )


cdef inline Evidence _add(Evidence a, Evidence b, double sign) noexcept nogil:
    return Evidence(
        a.x + sign * b.x, a.v + sign * b.v, a.xx + sign * b.xx, a.xv + sign * b.xv, a.vv + sign * b.vv
    )


def smooth_axis(
    const long long[::1] previous, const unsigned char[::1] newborn, const double[::1] measured,
    dict dynamics, double velocity_variance,
):
    """Position, velocity and their variances for every step, given all detections of its family.

    Every step comes after its `previous`. `measured` is NaN where the cell was missed, and is taken relative
    to a guess at the family's path, so that the dynamics need no drift.
    """
    cdef Dynamics m = dynamics
    cdef Py_ssize_t count = previous.shape[0], row, before
    moments = np.empty((count, 4))
    cdef double[:, ::1] out = moments
    cdef Evidence[::1] later = np.zeros(count, [(name, float) for name in ("x", "v", "xx", "xv", "vv")])
    cdef Gaussian[::1] prior = np.asarray(later).copy()
    cdef Gaussian g
    with nogil:
        for row in range(count - 1, -1, -1):
            if measured[row] == measured[row]:
                later[row].x += measured[row] / m.measurement
                later[row].xx += 1 / m.measurement
            if previous[row] >= 0:
                later[previous[row]] = _add(later[previous[row]], _pass_back(later[row], &m, newborn[row]), 1)
        for row in range(count):
            before = previous[row]
            if before < 0:
                prior[row] = Gaussian(0, 0, 1e6 * (m.measurement + m.xx), 0, velocity_variance)
            else:  # what is known of the step before, but for what this branch told it
                g = _combine(prior[before], _add(later[before], _pass_back(later[row], &m, newborn[row]), -1))
                prior[row] = _predict(g, &m, newborn[row])
            g = _combine(prior[row], later[row])
            out[row, 0], out[row, 1], out[row, 2], out[row, 3] = g.x, g.v, g.xx, g.vv
    return moments
