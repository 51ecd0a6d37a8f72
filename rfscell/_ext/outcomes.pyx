"""The cells that options lead to. This is where PA, UA and EF differ.

PA updates each daughter's marginal (Corollary 3). UA updates the sisters jointly and keeps their marginals
(Corollary 4). EF keeps each family's joint density (Proposition 2).
"""

from libc.math cimport log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy
from libcpp.algorithm cimport sort
from libcpp.utility cimport pair

from rfscell._ext.cells cimport (
    APPEAR, DEAD, DIVIDE, EF, FIRST_BORN, NEWCOMER, PA, SECOND_BORN, SURVIVE, SURVIVOR, UNBORN, VANISH, Cell,
    Family, Kind, Label, Node, Option, Outcome, appearance_likelihood, density, detection_probability,
    mitotic_if_surviving,
)
from rfscell._ext.mixture cimport (
    BOTH_DAUGHTERS, FIRST_DAUGHTER, SECOND_DAUGHTER, Mixture, View, divide, empty, kalman_update, marginalise,
    predict, reduce, stride, view,
)
from rfscell._ext.rng cimport derive
from rfscell._ext.rows cimport close_row, exponentiate, row_items, row_length, row_start
from rfscell._ext.sets cimport clear_numbering, number_of

cdef int LARGEST_FAMILY = 16
cdef size_t MOST_JOINT_NUMBERS = 1 << 25  # in one frame: 256 MB
# The joint densities may reject every child that PA's weights drew, and a factor needs one.
cdef double SMALLEST_RATIO = 1e-300


cdef void clear_next_table(Cells* cells) noexcept nogil:
    cells.next.cells.clear()
    empty(&cells.next.pool, cells.now.pool.size)
    cells.next.families.clear()
    cells.next.joints.clear()
    cells.nodes.clear()
    cells.outcomes.clear()
    cells.first_daughter.clear()
    cells.family_outcomes.clear()
    cells.dead_cells.clear()
    cells.first_event = cells.event_count
    clear_numbering(&cells.dead_events)
    clear_numbering(&cells.mothers)


cdef int _new_label(Cells* cells, int parent, int siblings, int index) except -1 nogil:
    cells.labels.push_back(Label(parent, cells.frame, siblings, index))
    cells.label_count += 1
    return cells.label_count - 1


cdef int _daughter_label(Cells* cells, int mother, int index) except -1 nogil:
    cdef size_t number = number_of(&cells.mothers, mother)
    if number == cells.first_daughter.size():
        cells.first_daughter.push_back(_new_label(cells, mother, 2, 1))
        _new_label(cells, mother, 2, 2)
    return cells.first_daughter[number] + index


cdef Cell* _add_successor(Cells* cells, int parent, Kind kind, int detection) except NULL nogil:
    """Add a cell's next step, but for its kinematics: its label (III-A), mode (43) and P_D (III-D)."""
    cdef Cell* old = &cells.now.cells[parent]
    if kind == NEWCOMER and old.label < 0:
        old.label = old.founder = old.line = _new_label(cells, -1, 1, old.event)
    cells.next.cells.push_back(old[0])
    cdef Cell* c = &cells.next.cells.back()
    c.kind, c.detection, c.family, c.first, c.count = kind, detection, -1, 0, 0
    if kind == DEAD:
        return c
    if kind == SURVIVOR:
        c.mitotic = mitotic_if_surviving(&cells.model, c.mitotic)
        c.hits, c.misses = c.hits * cells.model.retention, c.misses * cells.model.retention
    elif kind != NEWCOMER:
        c.label = _daughter_label(cells, old.label, kind == SECOND_BORN)
        c.line = c.label if kind == SECOND_BORN else c.line
        c.mitotic, c.hits, c.misses = cells.model.born_mitotic, cells.model.hits, cells.model.misses
    if cells.model.learns_detection:
        c.hits, c.misses = c.hits + (detection >= 0), c.misses + (detection < 0)
    if detection >= 0:
        c.mitotic *= cells.appearance[2 * detection + 1] / appearance_likelihood(cells, c.mitotic, detection)
        c.last_seen, c.seen_frame = cells.first_detection + detection, cells.frame
        memcpy(c.seen_at, &cells.points[3 * detection], sizeof(c.seen_at))
    if detection >= 0 or kind != SURVIVOR:
        c.event, c.event_frame = cells.event_count, cells.frame
        cells.event_count += 1
    return c


cdef int _add(Cells* cells, int parent, Kind kind, int detection, View state) except -1 nogil:
    cdef Cell* c = _add_successor(cells, parent, kind, detection)
    cdef int i, component
    cdef const double* gaussian
    if kind != DEAD:
        c.first = cells.next.pool.count
        reduce(&cells.kinematics, state, &cells.next.pool)
        c.count = cells.next.pool.count - c.first
    cells.nodes.emplace_back()
    cdef Node* node = &cells.nodes.back()
    node.kind, node.label, node.row = kind, c.label, -1
    node.root = c.founder if cells.method == EF else cells.now.cells[parent].label
    node.previous, node.source = -1 if kind == NEWCOMER else parent, cells.now.cells[parent].last_seen
    node.detection = c.last_seen if detection >= 0 else -1
    node.mitotic, node.detection_probability = c.mitotic, detection_probability(c)
    state = density(&cells.next, cells.next.cells.size() - 1)
    for component in range(state.count):
        gaussian = state.data + component * stride(state.size)
        for i in range(state.size):
            node.state[i] += gaussian[0] * gaussian[1 + i]


cdef inline Mixture* _spare(Cells* cells, View busy) noexcept nogil:
    """A scratch mixture other than the one being read."""
    return &cells.work[1] if busy.data == cells.work[0].data.const_data() else &cells.work[0]


cdef inline double _update(Cells* cells, View* state, int at, int detection) except? -1 nogil:
    """Update `state` by a detection, if there is one, and return its likelihood: (30) and (31)."""
    if detection < 0:
        return 1
    cdef Mixture* out = _spare(cells, state[0])
    cdef double kinematic = kalman_update(&cells.kinematics, state[0], at, &cells.points[3 * detection], out)
    if out.count:  # else the likelihood is below the smallest double
        state[0] = view(out)
    return kinematic


cdef double _advance(Cells* cells, int option, View* state, int at) except? -1 nogil:
    """Carry one member of a joint density through its option, by (23) and (31).

    Returns its factor in the exact weight (28) over that in PA's (37).
    """
    cdef int action = cells.options[option].action, width = cells.now.pool.size
    cdef Mixture* out = _spare(cells, state[0])
    if action == VANISH:
        marginalise(&cells.kinematics, state[0], at, False, out)
    elif action == SURVIVE:
        predict(&cells.kinematics, state[0], at, out)
    elif action == DIVIDE:
        divide(&cells.kinematics, state[0], at, BOTH_DAUGHTERS, out)
    if action != APPEAR:
        state[0] = view(out)
    cdef double kinematic = _update(cells, state, at, cells.first[option])
    kinematic *= _update(cells, state, at + width, cells.second[option])
    return max(kinematic / cells.options[option].kinematic, SMALLEST_RATIO)


cdef int _add_member(Cells* cells, int option, Kind kind, View joint, int* at) except -1 nogil:
    """Add one cell's marginal of an updated joint density: (41)."""
    cdef int detection = cells.second[option] if kind == SECOND_BORN else cells.first[option]
    if joint.size > cells.now.pool.size:
        marginalise(&cells.kinematics, joint, at[0], True, &cells.work[2])
        joint = view(&cells.work[2])
    _add(cells, cells.options[option].cell, kind, detection, joint)
    at[0] += cells.now.pool.size


cdef int _keep_family(Cells* cells, View joint, int first_cell) except -1 nogil:
    cdef size_t i
    if joint.size > LARGEST_FAMILY * cells.now.pool.size or cells.next.joints.size() > MOST_JOINT_NUMBERS:
        cells.overflowed = True
        return 0
    for i in range(first_cell, cells.next.cells.size()):
        cells.next.cells[i].family = cells.next.families.size()
    cells.next.families.push_back(Family(cells.next.joints.size(), joint.size, joint.count))
    for i in range(<size_t> joint.count * stride(joint.size)):
        cells.next.joints.push_back(joint.data[i])


cdef double _add_jointly(Cells* cells, const int* options, int count) except? -1 nogil:
    """Add the live cells that a family's options lead to; return a family's log ratio to PA's weight."""
    cdef int cell = cells.options[options[0]].cell, first_cell = cells.next.cells.size(), at = 0, i, action
    cdef View joint = density(&cells.now, cell)
    cdef Family family
    cdef Mixture* out
    cdef double log_ratio = 0, ratio
    if cells.now.cells[cell].family >= 0:
        family = cells.now.families[cells.now.cells[cell].family]
        joint = View(cells.now.joints.data() + family.offset, family.size, family.count)
    for i in range(count):
        action = cells.options[options[i]].action
        ratio = _advance(cells, options[i], &joint, at)
        log_ratio += log(ratio) if count > 1 else 0
        at += cells.now.pool.size * (0 if action == VANISH else 2 if action == DIVIDE else 1)
        if cells.method == EF and joint.size > cells.now.pool.size:
            out = _spare(cells, joint)
            empty(out, joint.size)
            reduce(&cells.kinematics, joint, out)
            joint = view(out)
    at = 0
    for i in range(count):
        action = cells.options[options[i]].action
        if action == DIVIDE:
            _add_member(cells, options[i], FIRST_BORN, joint, &at)
            _add_member(cells, options[i], SECOND_BORN, joint, &at)
        elif action != VANISH:
            _add_member(cells, options[i], SURVIVOR if action == SURVIVE else NEWCOMER, joint, &at)
    if cells.method == EF and joint.size > cells.now.pool.size:
        _keep_family(cells, joint, first_cell)
    return log_ratio


cdef int _add_daughters_apart(Cells* cells, int option) except -1 nogil:
    """PA's division: each daughter's predicted marginal (34), updated alone (38)."""
    cdef int mother = cells.options[option].cell, second, detection
    cdef View state
    for second in range(2):
        detection = cells.second[option] if second else cells.first[option]
        divide(
            &cells.kinematics, density(&cells.now, mother), 0, SECOND_DAUGHTER if second else FIRST_DAUGHTER,
            &cells.work[0],
        )
        state = view(&cells.work[0])
        _update(cells, &state, 0, detection)
        _add(cells, mother, SECOND_BORN if second else FIRST_BORN, detection, state)


cdef int _add_outcome(Cells* cells, const int* options, int count) except -1 nogil:
    cdef int first = cells.next.cells.size(), action = cells.options[options[0]].action
    cdef double log_ratio = 0
    if cells.method == PA and action == DIVIDE:
        _add_daughters_apart(cells, options[0])
    elif count > 1 or action != VANISH:
        log_ratio = _add_jointly(cells, options, count)
    cells.outcomes.push_back(Outcome(first, cells.next.cells.size() - first, log_ratio))
    return cells.outcomes.size() - 1


cdef inline const Outcome* _outcome(Cells* cells, const int* options, int count) except NULL nogil:
    """The outcome of one family's options, worked out once however many children share it."""
    cdef int* known = &cells.options[options[0]].outcome
    cdef uint64_t key = 0
    cdef int i
    if count > 1:
        for i in range(count):
            key = derive(key, options[i])
        if cells.family_outcomes.count(key) == 0:
            cells.family_outcomes.insert(pair[uint64_t, int](key, -1))
        known = &cells.family_outcomes[key]
    if known[0] < 0:
        known[0] = _add_outcome(cells, options, count)
    return &cells.outcomes[known[0]]


cdef inline int _family_of(Cells* cells, int option) noexcept nogil:
    return cells.now.cells[cells.options[option].cell].family


cdef inline int _family_length(Cells* cells, const int* options, int left) noexcept nogil:
    """How many of the next options belong to one family. Its cells are neighbours in every row."""
    cdef int count = 1, family = _family_of(cells, options[0]) if cells.method == EF else -1
    while family >= 0 and count < left and _family_of(cells, options[count]) == family:
        count += 1
    return count


cdef inline double _division_log_ratio(Cells* cells, int option) except? -1 nogil:
    """A lone mother's log ratio. Most of her pairs are about to be pruned, so no cells are added yet."""
    cdef Option* division = &cells.options[option]
    cdef View state = density(&cells.now, division.cell)
    if division.log_ratio == 0:
        division.log_ratio = log(_advance(cells, option, &state, 0))
    return division.log_ratio


cdef int reweigh(Cells* cells, Rows* children) except -1 nogil:
    """Turn the children's weights under PA (36) into those under the joint densities (26)."""
    cdef int child, left, count
    cdef const int* options
    for child in range(<int> children.ends.size() if cells.method != PA else 0):
        options, left = row_items(children, child), row_length(children, child)
        while left and not cells.overflowed:
            count = _family_length(cells, options, left)
            if count > 1:
                children.weight[child] += _outcome(cells, options, count).log_ratio
            elif cells.first[options[0]] >= 0 and cells.second[options[0]] >= 0:
                children.weight[child] += _division_log_ratio(cells, options[0])
            options, left = options + count, left - count


cdef int _keep_dead(Cells* cells, int cell, Rows* hypotheses) except -1 nogil:
    """Remember a dead cell while its past is open. Deaths after any number of misses share one entry."""
    cdef const Cell* c = &cells.now.cells[cell]
    if c.kind == UNBORN or c.event_frame < cells.frame - cells.lag:
        return 0
    cdef size_t dead = number_of(&cells.dead_events, cells.first_event - c.event)
    if dead == cells.dead_cells.size():
        cells.dead_cells.push_back(cells.next.cells.size())
        _add(cells, cell, DEAD, -1, View(NULL, 0, 0))
    hypotheses.items.push_back(cells.dead_cells[dead])


cdef int add_hypotheses(Cells* cells, const Rows* children, Rows* hypotheses) except -1 nogil:
    """Append one factor's children to `hypotheses`, as sorted rows of the next generation's cells."""
    cdef int first = hypotheses.ends.size(), child, left, count, i
    cdef const int* options
    cdef double log_weight
    cdef const Outcome* outcome
    for child in range(<int> children.ends.size()):
        options, left = row_items(children, child), row_length(children, child)
        log_weight = children.weight.const_data()[child]
        while left:
            count = _family_length(cells, options, left)
            outcome = _outcome(cells, options, count)
            for i in range(outcome.count):
                hypotheses.items.push_back(outcome.first + i)
            for i in range(count):
                if cells.options[options[i]].action == VANISH:
                    _keep_dead(cells, cells.options[options[i]].cell, hypotheses)
                elif cells.options[options[i]].boost != 1:
                    log_weight -= log(cells.options[options[i]].boost)
            options, left = options + count, left - count
        sort(hypotheses.items.begin() + row_start(hypotheses, hypotheses.ends.size()), hypotheses.items.end())
        close_row(hypotheses, log_weight)
    exponentiate(hypotheses, first)
