"""The options of every cell in a frame, with their PA weights (Nguyen et al. 2021, Proposition 5)."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from rfscell._ext.kdtree cimport MOST_NEIGHBOURS, Neighbours, find_nearest
from rfscell._ext.mixture cimport (
    FIRST_DAUGHTER, SECOND_DAUGHTER, daughter_likelihoods, divide, grow, likelihood, predict, project,
    project_daughters, view,
)

# Keeps a frame explicable when the model rules out both death and a miss.
cdef double SMALLEST_WEIGHT = 1e-30
# A cell's divisions are pruned as much harder as the cell is unlikely, down to this probability.
cdef double LEAST_MASS = 0.01


cdef inline void _offer(
    Cells* cells, Action action, int first, int second, double weight, double kinematic
) noexcept nogil:
    cells.first.push_back(first)
    cells.second.push_back(second)
    cells.weight.push_back(weight)
    cells.options.emplace_back()
    cdef Option* option = &cells.options.back()
    option.action, option.cell, option.outcome = action, cells.start.size() - 1, -1
    option.kinematic, option.boost = kinematic, 1


cdef inline double _radius(
    Cells* cells, vector[Projection]* projections, const double* centre
) noexcept nogil:
    """The radius of a ball around `centre` that holds all their gates, in the tree's units."""
    cdef double radius = 0, offset, spread, scale
    cdef size_t c
    cdef int axis
    for c in range(projections.size()):
        offset = spread = 0
        for axis in range(cells.kinematics.dimension):
            scale = 1 / cells.tree.unit[axis] ** 2
            offset += scale * (projections[0][c].centre[axis] - centre[axis]) ** 2
            spread += scale * projections[0][c].variance[axis]
        radius = max(radius, sqrt(offset) + sqrt(cells.kinematics.gate * spread))
    return radius


cdef inline void _centre(vector[Projection]* projections, double* centre) noexcept nogil:
    cdef double total = 0
    cdef size_t c
    cdef int axis
    centre[0] = centre[1] = centre[2] = 0
    for c in range(projections.size()):
        total += projections[0][c].peak
        for axis in range(3):
            centre[axis] += projections[0][c].peak * projections[0][c].centre[axis]
    for axis in range(3):
        centre[axis] /= total


cdef double _foresee_daughters(Cells* cells, View mother, const double* centre) noexcept nogil:
    """Work out the densities of their measurements; return the radius that holds their gates."""
    cdef Kinematics* k = &cells.kinematics
    cdef double distance = 0
    cdef int axis
    if k.measurement_function == NULL:
        project_daughters(k, mother, &cells.daughters)
        for axis in range(k.dimension):
            distance = max(distance, k.distance[axis] / cells.tree.unit[axis])
        return distance + _radius(cells, &cells.daughters.midpoints, centre)
    divide(k, mother, 0, FIRST_DAUGHTER, &cells.work[0])
    project(k, view(&cells.work[0]), 0, &cells.projections[1])
    divide(k, mother, 0, SECOND_DAUGHTER, &cells.work[0])
    project(k, view(&cells.work[0]), 0, &cells.projections[2])
    return max(_radius(cells, &cells.projections[1], centre), _radius(cells, &cells.projections[2], centre))


cdef void _keep_within_reach(Cells* cells, const Cell* c, Neighbours* found) noexcept nogil:
    """Drop the detections that the largest step puts beyond a cell's latest one."""
    cdef double reach = cells.life.largest_step * (cells.frame - c.seen_frame), square
    cdef int a, axis, kept = 0
    for a in range(found.count):
        square = 0
        for axis in range(3):
            square += (cells.points[3 * found.index[a] + axis] - c.seen_at[axis]) ** 2
        if square <= reach * reach:
            found.index[kept], kept = found.index[a], kept + 1
    found.count = kept


cdef inline bint _may_hide(Cells* cells, const Cell* c) noexcept nogil:
    """Whether the longest gap allows a cell's branch another miss."""
    return c.last_seen < 0 or cells.frame - c.seen_frame <= cells.life.longest_gap


cdef inline double _fit(Cells* cells, int which, int detection) noexcept nogil:
    return likelihood(&cells.projections[which], &cells.points[3 * detection], cells.kinematics.gate)


cdef inline void _fit_daughters(Cells* cells, int detection, double* fit) noexcept nogil:
    if cells.kinematics.measurement_function == NULL:
        daughter_likelihoods(&cells.kinematics, &cells.daughters, &cells.points[3 * detection], fit)
    else:
        fit[0], fit[1] = _fit(cells, 1, detection), _fit(cells, 2, detection)


cdef void _offer_divisions(
    Cells* cells, const Cell* mother, const Neighbours* found, const double* singles, double nothing,
    double floor,
) noexcept nogil:
    """Every pair of the gated detections and misses. Place 0 of these arrays is the miss."""
    cdef double prior = leaves(&cells.life, mother.mitotic, 2)
    cdef double fit[MOST_NEIGHBOURS + 1][2]
    cdef double seen[MOST_NEIGHBOURS + 1]
    cdef double weight, found_share = cells.life.hits / (cells.life.hits + cells.life.misses)
    cdef int a, b
    fit[0][0], fit[0][1], seen[0] = 1, 1, (1 - found_share) * _may_hide(cells, mother)
    for a in range(found.count):
        _fit_daughters(cells, found.index[a], fit[a + 1])
        seen[a + 1] = found_share * likeness(cells, cells.life.born_mitotic, found.index[a])
    for a in range(found.count + 1):
        for b in range(found.count + 1 if fit[a][0] > 0 else 0):
            weight = prior * fit[a][0] * seen[a] * fit[b][1] * seen[b]
            if weight > floor * max(nothing, singles[a], singles[b]) and (a != b or a == 0):
                _offer(
                    cells, DIVIDE, found.index[a - 1] if a else -1, found.index[b - 1] if b else -1,
                    weight, fit[a][0] * fit[b][1],
                )


cdef void _gate(Cells* cells, int cell, bint divides, Neighbours* found) noexcept nogil:
    """Work out the densities of a cell's next measurements, and find the detections they may explain."""
    cdef const Cell* c = &cells.now.cells[cell]
    cdef double centre[3]
    predict(&cells.kinematics, density(&cells.now, cell), 0, &cells.work[0])
    project(&cells.kinematics, view(&cells.work[0]), 0, &cells.projections[0])
    _centre(&cells.projections[0], centre)
    cdef double radius = _radius(cells, &cells.projections[0], centre)
    if divides:
        radius = max(radius, _foresee_daughters(cells, density(&cells.now, cell), centre))
    find_nearest(&cells.tree, centre, radius, cells.candidates, found)
    if cells.life.largest_step < INFINITY and c.last_seen >= 0:
        _keep_within_reach(cells, c, found)


cdef void _offer_life(Cells* cells, int cell, double mass) noexcept nogil:
    cdef const Cell* c = &cells.now.cells[cell]
    cdef double death = max(leaves(&cells.life, c.mitotic, 0), SMALLEST_WEIGHT)
    cdef double survival = leaves(&cells.life, c.mitotic, 1), division = leaves(&cells.life, c.mitotic, 2)
    cdef double mitotic = mitotic_if_surviving(&cells.life, c.mitotic), seen = detection_probability(c)
    cdef double missed = survival * (1 - seen)
    if not _may_hide(cells, c):  # one more miss ends the track
        death, missed = death + missed, 0
    cdef double nothing = max(death, missed), fit
    cdef double singles[MOST_NEIGHBOURS + 1]
    cdef Neighbours found
    cdef int a
    _gate(cells, cell, division > 0, &found)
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
        _offer_divisions(cells, c, &found, singles, nothing, cells.floor / max(mass, LEAST_MASS))


cdef void weigh_cell(Cells* cells, int cell, double mass) noexcept nogil:
    """Add a cell's row of the weights, given its probability. The row is empty if no hypothesis holds it."""
    if mass > 0 and cells.now.cells[cell].kind == DEAD:
        _offer(cells, VANISH, -1, -1, 1, 1)
    elif mass > 0:
        _offer_life(cells, cell, mass)
    cells.start.push_back(cells.weight.size())


cdef void _offer_static_birth(Cells* cells, const Cell* c, View state, double odds) noexcept nogil:
    cdef double seen = detection_probability(c), fit, weight
    cdef Neighbours found
    cdef int a
    _offer(cells, APPEAR, -1, -1, odds * (1 - seen), 1)
    project(&cells.kinematics, state, 0, &cells.projections[0])
    cdef const double* centre = cells.projections[0][0].centre
    find_nearest(&cells.tree, centre, _radius(cells, &cells.projections[0], centre), cells.candidates, &found)
    for a in range(found.count):
        fit = _fit(cells, 0, found.index[a])
        weight = odds * seen * fit * likeness(cells, c.mitotic, found.index[a])
        _offer(cells, APPEAR, found.index[a], -1, weight, fit)


cdef void weigh_birth(Cells* cells, View state, int detection, double odds, double boost) noexcept nogil:
    """Add a birth label and its row.

    A label tied to a detection exists only with it, and `odds` is then the birth intensity there. A static
    one (detection -1) has the odds r / (1 - r), and is gated or missed like any cell.
    """
    cells.now.cells.emplace_back()
    cdef Cell* c = &cells.now.cells.back()
    cdef double weight
    c.kind, c.first, c.count = UNBORN, cells.now.pool.count, 1
    c.label = c.founder = c.line = c.detection = c.last_seen = c.family = -1
    c.mitotic, c.hits, c.misses = cells.life.becomes_mitotic, cells.life.hits, cells.life.misses
    memcpy(grow(&cells.now.pool, 1), state.data, stride(state.size) * sizeof(double))
    _offer(cells, VANISH, -1, -1, 1, 1)
    if detection >= 0:
        weight = odds * boost * detection_probability(c) * likeness(cells, c.mitotic, detection)
        _offer(cells, APPEAR, detection, -1, weight, 1)
        cells.options.back().boost = boost
    else:
        _offer_static_birth(cells, c, state, odds)
    cells.start.push_back(cells.weight.size())
