"""Gaussian mixtures over the states of one cell or of a family: predict, divide, update and reduce."""

from libc.math cimport M_PI, exp, sqrt
from libc.string cimport memcpy, memset
from libcpp.algorithm cimport sort


cdef inline bint _cholesky(const double* matrix, int size, double* lower) noexcept nogil:
    """The Cholesky factor, with reciprocals on its diagonal. False unless positive definite."""
    cdef int i, j, m
    cdef double total
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i * size + j]
            for m in range(j):
                total -= lower[i * size + m] * lower[j * size + m]
            if j < i:
                lower[i * size + j] = total * lower[j * size + j]
            elif total > 0:
                lower[i * size + i] = 1 / sqrt(total)
            else:
                return False
    return True


cdef inline void _transform(
    const Affine* affine, int width, const double* source, int size, int at, double* target
) noexcept nogil:
    """Apply an affine map's matrix and shift to one cell of a component that was copied to `target`."""
    cdef const double* old = source + 1 + size
    cdef double* new = target + 1 + size
    cdef double row[WIDEST]
    cdef int i, j, m
    cdef double entry
    for i in range(width):
        target[1 + at + i] = affine.shift[i]
        memset(new + (at + i) * size, 0, size * sizeof(double))
        for m in range(width):
            entry = affine.matrix[i][m]
            if entry != 0:
                target[1 + at + i] += entry * source[1 + at + m]
                for j in range(size):
                    new[(at + i) * size + j] += entry * old[(at + m) * size + j]
    for i in range(width):
        for m in range(width):
            row[m] = new[(at + i) * size + at + m]
        for j in range(i + 1):
            entry = 0
            for m in range(width):
                entry += row[m] * affine.matrix[j][m]
            new[(at + i) * size + at + j] = entry
    for i in range(at, at + width):
        for j in range(size):
            if j < i or j >= at + width:
                new[j * size + i] = new[i * size + j]


cdef inline void _fit(Kinematics* k, void* function, View states, int at) noexcept nogil:
    k.fits.resize(states.count)
    k.linearise(function, states, at, k.fits.data())


cdef void predict(Kinematics* k, View prior, int at, Mixture* out) noexcept nogil:
    """Move one cell by every branch of the motion model."""
    cdef int width = 2 * k.dimension, size = prior.size, step = stride(size), branch, c, i, j
    cdef const double* source
    cdef double* target
    cdef const Affine* affine
    empty(out, size)
    for branch in range(3):
        if k.branch_weight[branch] == 0:
            continue
        if branch == 0 and k.motion_function != NULL:
            _fit(k, k.motion_function, prior, at)
        for c in range(prior.count):
            source, target = prior.data + c * step, grow(out, 1)
            memcpy(target, source, step * sizeof(double))
            target[0] *= k.branch_weight[branch]
            affine = &k.branch[branch]
            if branch == 0:
                if k.motion_function != NULL:
                    affine = &k.fits[c]
                _transform(affine, width, source, size, at, target)
            for i in range(width):
                for j in range(width):
                    target[1 + size + (at + i) * size + at + j] += affine.noise[i][j]


cdef inline void _gather(
    const double* old, int old_size, const int* source, int size, double* new
) noexcept nogil:
    """A component whose variable i is the old variable source[i], or exactly 0 where that is -1."""
    cdef int i, j
    new[0] = old[0]
    memset(new + 1, 0, (stride(size) - 1) * sizeof(double))
    for i in range(size):
        if source[i] >= 0:
            new[1 + i] = old[1 + source[i]]
            for j in range(size):
                if source[j] >= 0:
                    new[1 + size + i * size + j] = old[1 + old_size + source[i] * old_size + source[j]]


cdef void _turn_to_bearing(const double* velocity, int dimension, double* axis) noexcept nogil:
    """Rotate an axis at right angles to x into the same place around the velocity."""
    cdef double vx = velocity[0], vy = velocity[1], vz = velocity[2] if dimension == 3 else 0
    cdef double level = sqrt(vx * vx + vy * vy), speed = sqrt(level * level + vz * vz)
    cdef double cosine = vx / level if level > 0 else 1, sine = vy / level if level > 0 else 0
    cdef double rise = vz / speed if speed > 0 else 0, run = level / speed if speed > 0 else 1
    cdef double sideways = axis[1], upward = axis[2]
    axis[0] = -sideways * sine - upward * rise * cosine
    axis[1] = sideways * cosine - upward * rise * sine
    axis[2] = upward * run


cdef void divide(Kinematics* k, View mother, int at, Side side, Mixture* out) noexcept nogil:
    """Replace one cell by one of its daughters, or by both, over every direction of division."""
    cdef int d = k.dimension, width = 2 * d, daughters = 2 if side == BOTH_DAUGHTERS else 1
    cdef int size = mother.size + (daughters - 1) * width, step = stride(size)
    cdef int directions = k.axes.size() // d, c, i, n
    cdef double sign = -1 if side == SECOND_DAUGHTER else 1
    cdef double axis[3]
    cdef const double* old
    cdef double* new
    k.source.resize(size)
    for i in range(size):
        if at <= i < at + daughters * width:
            k.source[i] = at + (i - at) % width if (i - at) % width < d else -1
        else:
            k.source[i] = i if i < at else i - (daughters - 1) * width
    empty(out, size)
    for c in range(mother.count):
        old, new = mother.data + c * stride(mother.size), grow(out, directions)
        _gather(old, mother.size, k.source.data(), size, new)
        new[0] /= directions
        for i in range(daughters * width):
            new[1 + size + (at + i) * (size + 1)] += k.daughter_variance[i % width]
        for n in range(1, directions):
            memcpy(new + n * step, new, step * sizeof(double))
        for n in range(directions):
            axis[2] = 0
            for i in range(d):
                axis[i] = k.axes[n * d + i]
            if k.across_bearing:
                _turn_to_bearing(old + 1 + at + d, d, axis)
            for i in range(d):
                new[n * step + 1 + at + i] += sign * k.distance[i] * axis[i]
                if daughters == 2:
                    new[n * step + 1 + at + width + i] -= k.distance[i] * axis[i]


cdef void select(Kinematics* k, View joint, int at, bint keep, Mixture* out) noexcept nogil:
    """The marginal of one cell if `keep`, else that of all the others."""
    cdef int i, c
    k.source.clear()
    for i in range(joint.size):
        if (at <= i < at + 2 * k.dimension) == keep:
            k.source.push_back(i)
    empty(out, k.source.size())
    for c in range(joint.count):
        _gather(joint.data + c * stride(joint.size), joint.size, k.source.data(), out.size, grow(out, 1))


cdef inline double _measured(Kinematics* k, int c, int axis, const double* state) noexcept nogil:
    """One row of component c's measurement matrix times a cell's state."""
    cdef double total = 0
    cdef int m
    if k.measurement_function == NULL:
        return state[axis]
    for m in range(2 * k.dimension):
        total += k.fits[c].matrix[axis][m] * state[m]
    return total


cdef inline double _whiten(const double* covariance, int d, Projection* projection) noexcept nogil:
    """Store the inverse Cholesky factor of the innovation covariance; return the Gaussian's peak."""
    cdef double lower[9]
    cdef double peak = 1 / (2 * M_PI) if d == 2 else 1 / (2 * M_PI * sqrt(2 * M_PI))
    cdef int i, j, m
    memset(projection.whiten, 0, sizeof(projection.whiten))
    if not _cholesky(covariance, d, lower):
        return 0
    for i in range(d):
        projection.variance[i] = covariance[i * d + i]
        projection.whiten[i][i] = lower[i * d + i]
        peak *= lower[i * d + i]
        for j in range(i):
            for m in range(j, i):
                projection.whiten[i][j] -= lower[i * d + m] * projection.whiten[m][j] * lower[i * d + i]
    return peak


cdef void project(Kinematics* k, View states, int at, vector[Projection]* out) noexcept nogil:
    """The density of one cell's measurement."""
    cdef int d = k.dimension, size = states.size, c, i, j, m
    cdef double covariance[9]
    cdef double column[WIDEST]
    cdef double entry, peak = 0
    cdef bint changed
    cdef const double* source
    cdef const double* block
    cdef Projection projection
    memset(&projection, 0, sizeof(projection))
    memset(covariance, 0, sizeof(covariance))
    if k.measurement_function != NULL:
        _fit(k, k.measurement_function, states, at)
    out.clear()
    for c in range(states.count):
        source = states.data + c * stride(size)
        block = source + 1 + size + at * size + at
        changed = False  # the directions of a division share one covariance
        for i in range(d):
            projection.centre[i] = _measured(k, c, i, source + 1 + at)
            if k.measurement_function != NULL:
                projection.centre[i] += k.fits[c].shift[i]
                for m in range(2 * d):
                    column[m] = _measured(k, c, i, block + m * size)
            for j in range(i + 1):
                if k.measurement_function != NULL:
                    entry = _measured(k, c, j, column) + k.fits[c].noise[i][j]
                else:
                    entry = block[i * size + j] + (k.measurement_variance[i] if i == j else 0)
                changed |= entry != covariance[i * d + j]
                covariance[i * d + j] = entry
        if changed:
            peak = _whiten(covariance, d, &projection)
        projection.peak = source[0] * peak
        out.push_back(projection)


cdef inline double _density(
    const Projection* p, const double* z, double gate, double* residual
) noexcept nogil:
    """The weighted density at z, padded to three axes, and the whitened residual."""
    cdef double dx = z[0] - p.centre[0], dy = z[1] - p.centre[1], dz = z[2] - p.centre[2]
    residual[0] = p.whiten[0][0] * dx
    residual[1] = p.whiten[1][0] * dx + p.whiten[1][1] * dy
    residual[2] = p.whiten[2][0] * dx + p.whiten[2][1] * dy + p.whiten[2][2] * dz
    cdef double square = residual[0] * residual[0] + residual[1] * residual[1] + residual[2] * residual[2]
    return p.peak * exp(-0.5 * square) if square <= gate else 0


cdef double likelihood(const vector[Projection]* projections, const double* z, double gate) noexcept nogil:
    cdef double residual[3]
    cdef double total = 0
    cdef size_t c
    for c in range(projections.size()):
        total += _density(projections.const_data() + c, z, gate, residual)
    return total


cdef double condition(Kinematics* k, View prior, int at, const double* z, Mixture* out) noexcept nogil:
    """Update by one cell's detection and return its likelihood.

    The covariance loses W W', with W the whitened cross-covariance, so it stays exactly symmetric.
    """
    cdef int d = k.dimension, size = prior.size, c, i, j, m
    cdef double residual[3]
    cdef double cross[3]
    cdef double weight, total = 0
    cdef const double* source
    cdef double* target
    cdef const Projection* p
    project(k, prior, at, &k.projections)
    k.work.resize(3 * size)
    cdef double* gain = k.work.data()
    empty(out, size)
    cross[2] = 0
    for c in range(prior.count):
        p = &k.projections[c]
        weight = _density(p, z, k.gate, residual)
        total += weight
        if weight <= k.prune * total:
            continue
        source, target = prior.data + c * stride(size), grow(out, 1)
        target[0] = weight
        for i in range(size):
            for m in range(d):
                cross[m] = _measured(k, c, m, source + 1 + size + i * size + at)
            target[1 + i] = source[1 + i]
            for m in range(3):
                gain[3 * i + m] = (
                    p.whiten[m][0] * cross[0] + p.whiten[m][1] * cross[1] + p.whiten[m][2] * cross[2]
                )
                target[1 + i] += gain[3 * i + m] * residual[m]
        for i in range(size):
            for j in range(size):
                target[1 + size + i * size + j] = source[1 + size + i * size + j] - (
                    gain[3 * i] * gain[3 * j] + gain[3 * i + 1] * gain[3 * j + 1]
                    + gain[3 * i + 2] * gain[3 * j + 2]
                )
    for c in range(out.count):
        out.data[c * stride(size)] /= total
    return total


cdef inline bint _is_near(
    const double* lower, const double* a, const double* b, int size, double limit, double* whitened
) noexcept nogil:
    cdef double square = 0
    cdef int i, m
    for i in range(size):
        whitened[i] = a[i] - b[i]
        for m in range(i):
            whitened[i] -= lower[i * size + m] * whitened[m]
        whitened[i] *= lower[i * size + i]
        square += whitened[i] * whitened[i]
        if square >= limit:
            return False
    return True


cdef inline void _absorb(double* target, const double* other, int size, double* difference) noexcept nogil:
    """Match the moments of two components."""
    cdef double share = other[0] / (target[0] + other[0])
    cdef int i, j, entry
    target[0] += other[0]
    for i in range(size):
        difference[i] = other[1 + i] - target[1 + i]
        target[1 + i] += share * difference[i]
    for i in range(size):
        for j in range(size):
            entry = 1 + size + i * size + j
            target[entry] += share * (
                other[entry] - target[entry] + (1 - share) * (difference[i] * difference[j])
            )


cdef void reduce(Kinematics* k, View mixture, Mixture* out) noexcept nogil:
    """Prune, merge and cap (Vo and Ma 2006), and append the normalised result to `out`."""
    cdef int size = mixture.size, step = stride(size), first = out.count, c
    cdef size_t a, b
    cdef double total = 0, heaviest = 0
    cdef const double* leader
    cdef const double* other
    cdef double* target
    for c in range(mixture.count):
        total, heaviest = total + mixture.data[c * step], max(heaviest, mixture.data[c * step])
    k.order.clear()
    for c in range(mixture.count):
        if mixture.data[c * step] >= min(k.prune * total, heaviest):
            k.order.push_back(pair[double, int](-mixture.data[c * step], c))
    sort(k.order.begin(), k.order.end())
    k.work.resize(size * size + size)
    cdef double* lower = k.work.data()
    cdef double* spare = lower + size * size
    total = 0
    for a in range(k.order.size()):
        if k.order[a].second < 0 or out.count - first == k.cap:
            continue
        leader, target = mixture.data + k.order[a].second * step, grow(out, 1)
        memcpy(target, leader, step * sizeof(double))
        if k.merge > 0 and a + 1 < k.order.size() and _cholesky(leader + 1 + size, size, lower):
            for b in range(a + 1, k.order.size()):
                other = mixture.data + k.order[b].second * step
                if k.order[b].second >= 0 and _is_near(lower, other + 1, leader + 1, size, k.merge, spare):
                    _absorb(target, other, size, spare)
                    k.order[b].second = -1
        total += target[0]
    for c in range(first, out.count):
        out.data[<size_t> c * step] /= total
