"""The options of every cell in a frame, with their weights lambda: (44) and Proposition 5.

Here and in the filter's other kernels, such numbers are those of Nguyen et al. 2021.
"""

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


cdef inline int _add_option(
    Cells* cells, Action action, int first, int second, double weight, double kinematic
) except -1 nogil:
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


cdef double _predict_daughters(Cells* cells, View mother, const double* centre) except? -1 nogil:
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
    cdef double reach = cells.model.largest_step * (cells.frame - c.seen_frame), square
    cdef int a, axis, kept = 0
    for a in range(found.count):
        square = 0
        for axis in range(3):
            square += (cells.points[3 * found.index[a] + axis] - c.seen_at[axis]) ** 2
        if square <= reach * reach:
            found.index[kept], kept = found.index[a], kept + 1
    found.count = kept


cdef inline bint _may_be_missed(Cells* cells, const Cell* c) noexcept nogil:
    """Whether the longest gap allows a cell's branch another miss."""
    return c.last_seen < 0 or cells.frame - c.seen_frame <= cells.model.longest_gap


cdef inline double _likelihood(Cells* cells, int which, int detection) noexcept nogil:
    """The kinematic part of (49): g^(k) in (42), integrated over a predicted density."""
    return likelihood(&cells.projections[which], &cells.points[3 * detection], cells.kinematics.gate)


cdef inline void _daughter_likelihoods(Cells* cells, int detection, double* kinematic) noexcept nogil:
    if cells.kinematics.measurement_function == NULL:
        daughter_likelihoods(&cells.kinematics, &cells.daughters, &cells.points[3 * detection], kinematic)
    else:
        kinematic[0], kinematic[1] = _likelihood(cells, 1, detection), _likelihood(cells, 2, detection)


cdef int _add_divisions(
    Cells* cells, const Cell* mother, const Neighbours* found, const double* singles, double undetected,
    double floor,
) except -1 nogil:
    """The third case of (44), for every pair of gated detections and misses. Place 0 is the miss."""
    cdef double prior = descendant_probability(&cells.model, mother.mitotic, 2)
    cdef double kinematic[MOST_NEIGHBOURS + 1][2]
    cdef double seen[MOST_NEIGHBOURS + 1]
    cdef double weight, detected = cells.model.hits / (cells.model.hits + cells.model.misses)
    cdef int a, b
    kinematic[0][0], kinematic[0][1], seen[0] = 1, 1, (1 - detected) * _may_be_missed(cells, mother)
    for a in range(found.count):
        _daughter_likelihoods(cells, found.index[a], kinematic[a + 1])
        seen[a + 1] = detected * appearance_likelihood(cells, cells.model.born_mitotic, found.index[a])
    for a in range(found.count + 1):
        for b in range(found.count + 1 if kinematic[a][0] > 0 else 0):
            weight = prior * kinematic[a][0] * seen[a] * kinematic[b][1] * seen[b]
            if weight > floor * max(undetected, singles[a], singles[b]) and (a != b or a == 0):
                _add_option(
                    cells, DIVIDE, found.index[a - 1] if a else -1, found.index[b - 1] if b else -1,
                    weight, kinematic[a][0] * kinematic[b][1],
                )


cdef int _gate(Cells* cells, int cell, bint divides, Neighbours* found) except -1 nogil:
    """Work out the densities of a cell's next measurements, and find the detections they may explain."""
    cdef const Cell* c = &cells.now.cells[cell]
    cdef double centre[3]
    predict(&cells.kinematics, density(&cells.now, cell), 0, &cells.work[0])
    project(&cells.kinematics, view(&cells.work[0]), 0, &cells.projections[0])
    _centre(&cells.projections[0], centre)
    cdef double radius = _radius(cells, &cells.projections[0], centre)
    if divides:
        radius = max(radius, _predict_daughters(cells, density(&cells.now, cell), centre))
    find_nearest(&cells.tree, centre, radius, cells.candidates, found)
    if cells.model.largest_step < INFINITY and c.last_seen >= 0:
        _keep_within_reach(cells, c, found)


cdef int _add_live_options(Cells* cells, int cell, double mass) except -1 nogil:
    """The first three cases of (44): a cell dies, survives or divides. Each detection brings psi of (6)."""
    cdef const Cell* c = &cells.now.cells[cell]
    cdef double death = max(descendant_probability(&cells.model, c.mitotic, 0), SMALLEST_WEIGHT)
    cdef double survival = descendant_probability(&cells.model, c.mitotic, 1)
    cdef double division = descendant_probability(&cells.model, c.mitotic, 2)
    cdef double mitotic = mitotic_if_surviving(&cells.model, c.mitotic), seen = detection_probability(c)
    cdef double missed = survival * (1 - seen)
    if not _may_be_missed(cells, c):  # one more miss ends the track
        death, missed = death + missed, 0
    cdef double undetected = max(death, missed), kinematic
    cdef double singles[MOST_NEIGHBOURS + 1]
    cdef Neighbours found
    cdef int a
    _gate(cells, cell, division > 0, &found)
    singles[0] = 0
    for a in range(found.count):
        kinematic = _likelihood(cells, 0, found.index[a])
        singles[a + 1] = survival * seen * kinematic * appearance_likelihood(cells, mitotic, found.index[a])
        if singles[a + 1] > cells.floor * undetected:
            _add_option(cells, SURVIVE, found.index[a], -1, singles[a + 1], kinematic)
    if missed > 0:
        _add_option(cells, SURVIVE, -1, -1, missed, 1)
    _add_option(cells, VANISH, -1, -1, death, 1)
    if division > 0:
        _add_divisions(cells, c, &found, singles, undetected, cells.floor / max(mass, LEAST_MASS))


cdef int weigh_cell(Cells* cells, int cell, double mass) except -1 nogil:
    """Add a cell's row of the weights, given its probability. The row is empty if no hypothesis holds it."""
    if mass > 0 and cells.now.cells[cell].kind == DEAD:
        _add_option(cells, VANISH, -1, -1, 1, 1)
    elif mass > 0:
        _add_live_options(cells, cell, mass)
    cells.start.push_back(cells.weight.size())


cdef int _add_static_birth(Cells* cells, const Cell* c, View state, double odds) except -1 nogil:
    """The fifth case of (44), over 1 - r."""
    cdef double seen = detection_probability(c), kinematic, weight
    cdef Neighbours found
    cdef int a
    _add_option(cells, APPEAR, -1, -1, odds * (1 - seen), 1)
    project(&cells.kinematics, state, 0, &cells.projections[0])
    cdef const double* centre = cells.projections[0][0].centre
    find_nearest(&cells.tree, centre, _radius(cells, &cells.projections[0], centre), cells.candidates, &found)
    for a in range(found.count):
        kinematic = _likelihood(cells, 0, found.index[a])
        weight = odds * seen * kinematic * appearance_likelihood(cells, c.mitotic, found.index[a])
        _add_option(cells, APPEAR, found.index[a], -1, weight, kinematic)


cdef int weigh_birth(Cells* cells, View state, int detection, double odds, double boost) except -1 nogil:
    """Add a birth label of (10) and its row: the last cases of (44).

    A label tied to a detection exists only with it, and `odds` is then the birth intensity there. A static
    one (detection -1) has the odds r / (1 - r), and is gated or missed like any cell.
    """
    cells.now.cells.emplace_back()
    cdef Cell* c = &cells.now.cells.back()
    cdef double weight
    c.kind, c.first, c.count = UNBORN, cells.now.pool.count, 1
    c.label = c.founder = c.line = c.detection = c.last_seen = c.family = -1
    c.mitotic, c.hits, c.misses = cells.model.becomes_mitotic, cells.model.hits, cells.model.misses
    memcpy(grow(&cells.now.pool, 1), state.data, stride(state.size) * sizeof(double))
    _add_option(cells, VANISH, -1, -1, 1, 1)
    if detection >= 0:
        weight = odds * boost * detection_probability(c) * appearance_likelihood(cells, c.mitotic, detection)
        _add_option(cells, APPEAR, detection, -1, weight, 1)
        cells.options.back().boost = boost
    else:
        _add_static_birth(cells, c, state, odds)
    cells.start.push_back(cells.weight.size())
