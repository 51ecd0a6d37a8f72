"""Gaussian mixtures over the states of one cell or of a family: the kinematic factor of Corollary 8.

The commonest sizes are passed as constants, which lets the compiler unroll their loops.
"""

from libc.math cimport INFINITY, M_PI, exp, sqrt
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


cdef inline int _linearise(Kinematics* k, void* function, View states, int at) except -1 nogil:
    k.fits.resize(states.count)
    k.linearise(function, states, at, k.fits.data())


cdef inline int _predict(
    Kinematics* k, View prior, int size, int at, int width, Mixture* out
) except -1 nogil:
    cdef int step = stride(size), branch, c, i, j
    cdef const double* source
    cdef double* target
    cdef const Affine* affine
    empty(out, size)
    for branch in range(3):
        if k.branch_weight[branch] == 0:
            continue
        if branch == 0 and k.motion_function != NULL:
            _linearise(k, k.motion_function, prior, at)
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


cdef int predict(Kinematics* k, View prior, int at, Mixture* out) except -1 nogil:
    """Move one cell by every branch of the motion model: phi^(1) in (43)."""
    if prior.size == 4:
        _predict(k, prior, 4, 0, 4, out)
    else:
        _predict(k, prior, prior.size, at, 2 * k.dimension, out)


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


cdef inline void _offset(Kinematics* k, const double* velocity, int direction, double* offset) noexcept nogil:
    """From a mother to her first daughter, padded to three axes."""
    cdef int i
    for i in range(3):
        offset[i] = k.axes[3 * direction + i]
    if k.across_bearing:
        _turn_to_bearing(velocity, k.dimension, offset)
    for i in range(3):
        offset[i] *= k.distance[i]


cdef int divide(Kinematics* k, View mother, int at, Side side, Mixture* out) except -1 nogil:
    """Replace one cell by both daughters (phi^(2) in (43)) or by one (50), in every direction."""
    cdef int d = k.dimension, width = 2 * d, daughters = 2 if side == BOTH_DAUGHTERS else 1
    cdef int size = mother.size + (daughters - 1) * width, step = stride(size)
    cdef int directions = k.axes.size() // 3, c, i, n
    cdef double sign = -1 if side == SECOND_DAUGHTER else 1
    cdef double offset[3]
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
            _offset(k, old + 1 + at + d, n, offset)
            for i in range(d):
                new[n * step + 1 + at + i] += sign * offset[i]
                if daughters == 2:
                    new[n * step + 1 + at + width + i] -= offset[i]


cdef int marginalise(Kinematics* k, View joint, int at, bint keep, Mixture* out) except -1 nogil:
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


cdef inline void _whiten(Projection* p, int d, double weight, const double* covariance) noexcept nogil:
    """Complete a projection from the lower triangle of its covariance, which is laid out 3 x 3."""
    cdef double xx = 1 / sqrt(covariance[0]), yx = covariance[3] * xx
    cdef double yy = 1 / sqrt(covariance[4] - yx * yx), zx = 0, zy = 0, zz = 0
    p.peak = weight * xx * yy * (0.5 / M_PI)
    p.variance[0], p.variance[1] = covariance[0], covariance[4]
    if d == 3:
        zx = covariance[6] * xx
        zy = (covariance[7] - zx * yx) * yy
        zz = 1 / sqrt(covariance[8] - zx * zx - zy * zy)
        p.peak, p.variance[2] = p.peak * zz / sqrt(2 * M_PI), covariance[8]
    p.whiten[0], p.whiten[1], p.whiten[2] = xx, -yx * xx * yy, yy
    p.whiten[3], p.whiten[4], p.whiten[5] = -(zx * xx + zy * p.whiten[1]) * zz, -zy * yy * zz, zz


cdef inline void _apply(const double* whiten, double x, double y, double z, double* out) noexcept nogil:
    out[0] = whiten[0] * x
    out[1] = whiten[1] * x + whiten[2] * y
    out[2] = whiten[3] * x + whiten[4] * y + whiten[5] * z


cdef inline double _dot(const double* a, const double* b) noexcept nogil:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


cdef inline void _project_position(
    View states, int at, int d, const double* noise, Projection* out
) noexcept nogil:
    """The density of one cell's position plus independent noise on each axis."""
    cdef int size = states.size, c, i, j
    cdef double covariance[9]
    cdef const double* source
    cdef const double* block
    for c in range(states.count):
        source = states.data + c * stride(size)
        block, out[c].centre[2] = source + 1 + size + at * size + at, 0
        for i in range(d):
            out[c].centre[i] = source[1 + at + i]
            for j in range(i + 1):
                covariance[3 * i + j] = block[i * size + j]
            covariance[4 * i] += noise[i]
        _whiten(&out[c], d, source[0], covariance)


cdef int _project_function(Kinematics* k, View states, int at, Projection* out) except -1 nogil:
    cdef int d = k.dimension, size = states.size, c, i, j, m
    cdef double covariance[9]
    cdef double column[WIDEST]
    cdef const double* source
    _linearise(k, k.measurement_function, states, at)
    for c in range(states.count):
        source, out[c].centre[2] = states.data + c * stride(size), 0
        for i in range(d):
            out[c].centre[i] = _measured(k, c, i, source + 1 + at) + k.fits[c].shift[i]
            for m in range(2 * d):
                column[m] = _measured(k, c, i, source + 1 + size + (at + m) * size + at)
            for j in range(i + 1):
                covariance[3 * i + j] = _measured(k, c, j, column) + k.fits[c].noise[i][j]
        _whiten(&out[c], d, source[0], covariance)


cdef int project(Kinematics* k, View states, int at, vector[Projection]* out) except -1 nogil:
    """The density of one cell's measurement."""
    out.resize(states.count)
    if k.measurement_function != NULL:
        _project_function(k, states, at, out.data())
    elif k.dimension == 2:
        _project_position(states, at, 2, k.measurement_variance, out.data())
    else:
        _project_position(states, at, 3, k.measurement_variance, out.data())


cdef int project_daughters(Kinematics* k, View mother, Daughters* out) except -1 nogil:
    """What `divide` and `project` give for both daughters, for a fraction of the work."""
    cdef int d = k.dimension, directions = k.axes.size() // 3, c, n
    cdef double noise[3]
    cdef double offset[3]
    cdef double farthest
    cdef double* whitened
    for n in range(3):
        noise[n] = k.daughter_variance[n] + k.measurement_variance[n]
    out.midpoints.resize(mother.count)
    out.reach.resize(mother.count)
    out.offsets.resize(3 * directions * mother.count)
    _project_position(mother, 0, d, noise, out.midpoints.data())
    for c in range(mother.count):
        out.midpoints[c].peak /= directions
        farthest = 0
        for n in range(directions):
            whitened = &out.offsets[3 * (c * directions + n)]
            _offset(k, mother.data + c * stride(mother.size) + 1 + d, n, offset)
            _apply(out.midpoints[c].whiten, offset[0], offset[1], offset[2], whitened)
            farthest = max(farthest, _dot(whitened, whitened))
        out.reach[c] = (sqrt(k.gate) + sqrt(farthest)) ** 2


cdef inline double _square(const Projection* p, const double* z, double* residual) noexcept nogil:
    """The squared Mahalanobis distance of z, padded to three axes, and its whitened residual."""
    _apply(p.whiten, z[0] - p.centre[0], z[1] - p.centre[1], z[2] - p.centre[2], residual)
    return _dot(residual, residual)


cdef inline double _density(const Projection* p, double square, double gate) noexcept nogil:
    return p.peak * exp(-0.5 * square) if square <= gate else 0


cdef double likelihood(const vector[Projection]* projections, const double* z, double gate) noexcept nogil:
    cdef const Projection* p = projections.const_data()
    cdef double residual[3]
    cdef double total = 0
    cdef size_t c
    for c in range(projections.size()):
        total += _density(p + c, _square(p + c, z, residual), gate)
    return total


cdef void daughter_likelihoods(
    Kinematics* k, const Daughters* d, const double* z, double* out
) noexcept nogil:
    """Write the first and the second daughter's likelihood of z."""
    cdef size_t directions = k.axes.size() // 3, c, n
    cdef double residual[3]
    cdef double square, shared, along, first = 0, second = 0
    cdef const Projection* p
    cdef const double* offset
    for c in range(d.midpoints.size()):
        p = d.midpoints.const_data() + c
        square = _square(p, z, residual)
        for n in range(directions if square <= d.reach.const_data()[c] else 0):
            offset = d.offsets.const_data() + 3 * (c * directions + n)
            shared, along = square + _dot(offset, offset), 2 * _dot(offset, residual)
            first += _density(p, shared - along, k.gate)
            second += _density(p, shared + along, k.gate)
    out[0], out[1] = first, second


cdef inline void _correct(
    Kinematics* k, int c, const double* source, int size, int at, const double* residual, double* gain,
    double* target,
) noexcept nogil:
    """The Kalman step. The covariance loses W W', W the whitened cross-covariance, so it stays symmetric."""
    cdef const double* whiten = k.projections[c].whiten
    cdef const double* old = source + 1 + size
    cdef const double* row
    cdef int i, j
    for i in range(size):
        row = old + i * size + at
        _apply(
            whiten, _measured(k, c, 0, row), _measured(k, c, 1, row), _measured(k, c, 2, row), gain + 3 * i
        )
        target[1 + i] = source[1 + i] + _dot(gain + 3 * i, residual)
    for i in range(size):
        for j in range(size):
            target[1 + size + i * size + j] = old[i * size + j] - _dot(gain + 3 * i, gain + 3 * j)


cdef double kalman_update(Kinematics* k, View prior, int at, const double* z, Mixture* out) except? -1 nogil:
    """Update by one cell's detection, as in (2), and return its likelihood. No gate applies here."""
    cdef int size = prior.size, c
    cdef double residual[3]
    cdef double planar_gain[12]
    cdef double weight, total = 0
    cdef double* target
    project(k, prior, at, &k.projections)
    k.work.resize(3 * size)
    empty(out, size)
    for c in range(prior.count):
        weight = _density(&k.projections[c], _square(&k.projections[c], z, residual), INFINITY)
        total += weight
        if weight <= k.prune * total:
            continue
        target = grow(out, 1)
        target[0] = weight
        if size == 4:
            _correct(k, c, prior.data + c * stride(4), 4, 0, residual, planar_gain, target)
        else:
            _correct(k, c, prior.data + c * stride(size), size, at, residual, k.work.data(), target)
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


cdef inline void _merge(double* target, const double* other, int size, double* difference) noexcept nogil:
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


cdef inline int _reduce(Kinematics* k, View mixture, int size, Mixture* out) except -1 nogil:
    cdef int step = stride(size), first = out.count, c
    cdef size_t a, b
    cdef double total = 0, heaviest = 0
    cdef const double* heavier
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
        heavier, target = mixture.data + k.order[a].second * step, grow(out, 1)
        memcpy(target, heavier, step * sizeof(double))
        if k.merge > 0 and a + 1 < k.order.size() and _cholesky(heavier + 1 + size, size, lower):
            for b in range(a + 1, k.order.size()):
                other = mixture.data + k.order[b].second * step
                if k.order[b].second >= 0 and _is_near(lower, other + 1, heavier + 1, size, k.merge, spare):
                    _merge(target, other, size, spare)
                    k.order[b].second = -1
        total += target[0]
    for c in range(first, out.count):
        out.data[<size_t> c * step] /= total


cdef int reduce(Kinematics* k, View mixture, Mixture* out) except -1 nogil:
    """Prune, merge and cap (Vo and Ma 2006), and append the normalised result to `out`."""
    cdef double* target
    if mixture.count == 1:
        target = grow(out, 1)
        memcpy(target, mixture.data, stride(mixture.size) * sizeof(double))
        target[0] = 1
    elif mixture.size == 4:
        _reduce(k, mixture, 4, out)
    else:
        _reduce(k, mixture, mixture.size, out)
