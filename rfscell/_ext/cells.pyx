"""The options of every cell in a frame, with their PA weights (Nguyen et al. 2021, Proposition 5)."""

from libc.math cimport sqrt
from libc.string cimport memcpy

from rfscell._ext.kdtree cimport MOST_NEIGHBOURS, Neighbours, find_nearest
from rfscell._ext.mixture cimport (
    FIRST_DAUGHTER, SECOND_DAUGHTER, divide, grow, likelihood, predict, project, view,
)

# Keeps a frame explicable when the model rules out both death and a miss.
cdef double SMALLEST_WEIGHT = 1e-30


cdef inline void _offer(
    Cells* cells, Action action, int first, int second, double weight, double kinematic
) noexcept nogil:
    cells.first.push_back(first)
    cells.second.push_back(second)
    cells.weight.push_back(weight)
    cells.options.push_back(Option(action, cells.start.size() - 1, -1, kinematic, 1))


cdef void _gate(Cells* cells, int densities, Neighbours* found) noexcept nogil:
    """The detections nearest to the first predicted density, within a ball that holds all the gates."""
    cdef int d = cells.kinematics.dimension, which, axis
    cdef size_t c
    cdef double centre[3]
    cdef double total = 0, radius = 0, offset, spread
    cdef const double* unit = cells.tree.unit
    cdef const Projection* p
    centre[0] = centre[1] = centre[2] = 0
    for c in range(cells.projections[0].size()):
        p = &cells.projections[0][c]
        total += p.peak
        for axis in range(d):
            centre[axis] += p.peak * p.centre[axis]
    for axis in range(d):
        centre[axis] /= total
    for which in range(densities):
        for c in range(cells.projections[which].size()):
            p, offset, spread = &cells.projections[which][c], 0, 0
            for axis in range(d):
                offset += ((p.centre[axis] - centre[axis]) / unit[axis]) ** 2
                spread += p.variance[axis] / unit[axis] ** 2
            radius = max(radius, sqrt(offset) + sqrt(cells.kinematics.gate * spread))
    find_nearest(&cells.tree, centre, radius, cells.candidates, found)


cdef inline double _fit(Cells* cells, int which, int detection) noexcept nogil:
    return likelihood(&cells.projections[which], &cells.points[3 * detection], cells.kinematics.gate)


cdef void _offer_divisions(
    Cells* cells, double prior, const Neighbours* found, const double* singles, double nothing
) noexcept nogil:
    """Every pair of the gated detections and misses. Place 0 of these arrays is the miss."""
    cdef double fit[2][MOST_NEIGHBOURS + 1]
    cdef double seen[MOST_NEIGHBOURS + 1]
    cdef double weight, found_share = cells.life.hits / (cells.life.hits + cells.life.misses)
    cdef int a, b
    fit[0][0], fit[1][0], seen[0] = 1, 1, 1 - found_share
    for a in range(found.count):
        fit[0][a + 1], fit[1][a + 1] = _fit(cells, 1, found.index[a]), _fit(cells, 2, found.index[a])
        seen[a + 1] = found_share * likeness(cells, cells.life.born_mitotic, found.index[a])
    for a in range(found.count + 1):
        for b in range(found.count + 1 if fit[0][a] > 0 else 0):
            weight = prior * fit[0][a] * seen[a] * fit[1][b] * seen[b]
            if (a != b or a == 0) and weight > cells.floor * max(nothing, singles[a], singles[b]):
                _offer(
                    cells, DIVIDE, found.index[a - 1] if a else -1, found.index[b - 1] if b else -1,
                    weight, fit[0][a] * fit[1][b],
                )


cdef void _offer_life(Cells* cells, int cell) noexcept nogil:
    cdef Kinematics* k = &cells.kinematics
    cdef const Cell* c = &cells.now.cells[cell]
    cdef View prior = density(&cells.now, cell)
    cdef double death = max(leaves(&cells.life, c.mitotic, 0), SMALLEST_WEIGHT)
    cdef double survival = leaves(&cells.life, c.mitotic, 1), division = leaves(&cells.life, c.mitotic, 2)
    cdef double mitotic = mitotic_if_surviving(&cells.life, c.mitotic), seen = detection_probability(c)
    cdef double missed = survival * (1 - seen), nothing = max(death, missed), fit
    cdef double singles[MOST_NEIGHBOURS + 1]
    cdef Neighbours found
    cdef int a
    predict(k, prior, 0, &cells.work[0])
    project(k, view(&cells.work[0]), 0, &cells.projections[0])
    if division > 0:
        divide(k, prior, 0, FIRST_DAUGHTER, &cells.work[0])
        project(k, view(&cells.work[0]), 0, &cells.projections[1])
        divide(k, prior, 0, SECOND_DAUGHTER, &cells.work[0])
        project(k, view(&cells.work[0]), 0, &cells.projections[2])
    _gate(cells, 3 if division > 0 else 1, &found)
    singles[0] = 0
    for a in range(found.count):
        fit = _fit(cells, 0, found.index[a])
        singles[a + 1] = survival * seen * fit * likeness(cells, mitotic, found.index[a])
        if singles[a + 1] > cells.floor * nothing:
            _offer(cells, SURVIVE, found.index[a], -1, singles[a + 1], fit)
    if missed > 0:
        _offer(cells, SURVIVE, -1, -1, missed, 1)
    _offer(cells, VANISH, -1, -1, death, 1)
    if division > 0:
        _offer_divisions(cells, division, &found, singles, nothing)


cdef void weigh_cell(Cells* cells, int cell) noexcept nogil:
    """Add the next row of the weights: that of a cell, or an empty one for -1."""
    if cell >= 0 and cells.now.cells[cell].kind == DEAD:
        _offer(cells, VANISH, -1, -1, 1, 1)
    elif cell >= 0:
        _offer_life(cells, cell)
    cells.start.push_back(cells.weight.size())


cdef void weigh_birth(Cells* cells, View state, int detection, double odds, double boost) noexcept nogil:
    """Add a birth label and its row.

    A label tied to a detection exists only with it, and `odds` is then the birth intensity there. A static
    one (detection -1) has the odds r / (1 - r), and is gated or missed like any cell.
    """
    cdef Life* life = &cells.life
    cdef Cell c = Cell(
        UNBORN, -1, -1, -1, -1, -1, cells.now.pool.count, 1, -1, 0, 0,
        life.becomes_mitotic, life.hits, life.misses,
    )
    cdef double seen = detection_probability(&c), fit
    cdef Neighbours found
    cdef int a
    cells.now.cells.push_back(c)
    memcpy(grow(&cells.now.pool, 1), state.data, stride(state.size) * sizeof(double))
    _offer(cells, VANISH, -1, -1, 1, 1)
    if detection >= 0:
        _offer(cells, APPEAR, detection, -1, odds * boost * seen * likeness(cells, c.mitotic, detection), 1)
        cells.options.back().boost = boost
    else:
        _offer(cells, APPEAR, -1, -1, odds * (1 - seen), 1)
        project(&cells.kinematics, state, 0, &cells.projections[0])
        _gate(cells, 1, &found)
        for a in range(found.count):
            fit = _fit(cells, 0, found.index[a])
            _offer(cells, APPEAR, found.index[a], -1, odds * seen * fit * likeness(cells, c.mitotic, found.index[a]), fit)
    cells.start.push_back(cells.weight.size())
