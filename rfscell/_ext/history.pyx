"""The cells' past as back-pointers: N-scan pruning, and the splitting of factors that it allows.

Once a frame is settled, the trees of hypotheses that grow from its cells depend on each other only through
the detections they both claim, so factors split where they share no claim. Where a shared claim is cut, both
sides keep it, and it goes to one of them when its frame is settled.
"""

from libc.math cimport INFINITY
from libcpp.algorithm cimport sort

from rfscell._ext.arrays cimport refill
from rfscell._ext.cells cimport DEAD, FIRST_BORN, SECOND_BORN, SURVIVOR
from rfscell._ext.factors cimport cell_masses, clear_factors, close_factor, factor_count, swap_factors
from rfscell._ext.rng cimport scramble
from rfscell._ext.rows cimport (
    append_sorted, close_row, copy_row, normalise, remove_duplicates, row_items, row_length, row_start,
    truncate,
)
from rfscell._ext.sets cimport clear_numbering, find_root, make_sets, number_of, unite

# Rather than adopt a past this unlikely, and the present that goes with it, a cell gives up one detection.
cdef double LEAST_ANCESTOR = 0.02


cdef inline Trace* _traces(History* h, int block) noexcept nogil:
    """A frame's traces. One more lies before them, for "no node", so that a pass needs no branch for that."""
    return h.traces[block].data() + 1


cdef int trace_mass(History* h, const Factors* factors) except -1 nogil:
    """Note each node's probability."""
    cdef int last = h.window.size() - 1, block, i
    cdef Node* nodes
    cdef Trace* traces
    cdef Trace* before
    cdef double[2] most = [INFINITY, 1e-300]  # Sisters come together, so the mother counts only one of them.
    h.traces.resize(h.window.size())
    for block in range(last + 1):
        refill(h.traces[block], h.window[block].size() + 1, Trace(0, -1))
    cell_masses(factors, h.window[last].size(), &h.mass)
    traces = _traces(h, last)
    for i in range(<int> h.mass.size()):
        traces[i].mass = h.mass[i]
    for block in range(last, 0, -1):
        nodes, traces, before = h.window[block].data(), _traces(h, block), _traces(h, block - 1)
        for i in range(<int> h.window[block].size()):
            before[nodes[i].previous].mass += min(traces[i].mass, most[<int> (nodes[i].kind == SECOND_BORN)])


cdef int add_links(History* h, int block, vector[Link]* links) except -1 nogil:
    """Append the probabilities of one frame's detections and divisions, after `trace_mass`."""
    cdef Node* nodes = h.window[block].data()
    cdef Trace* traces = _traces(h, block)
    cdef size_t i
    for i in range(h.window[block].size()):
        if traces[i].mass > 0 and (nodes[i].detection >= 0 or nodes[i].kind == FIRST_BORN):
            links.push_back(
                Link(nodes[i].source, nodes[i].detection, nodes[i].kind == FIRST_BORN, traces[i].mass)
            )


cdef int add_steps(History* h, int block, int first_row, vector[Step]* steps) except -1 nogil:
    """Append one frame's live nodes that have any probability; `steps` begins with row `first_row`."""
    cdef Node* nodes = h.window[block].data()
    cdef Trace* traces = _traces(h, block)
    cdef Step step
    cdef size_t i
    for i in range(h.window[block].size()):
        if traces[i].mass > 0 and nodes[i].kind != DEAD:
            nodes[i].row = first_row + steps.size()
            step.frame, step.node = h.first_frame + block, nodes[i]
            if nodes[i].previous >= 0 and block:
                step.node.previous = h.window[block - 1][nodes[i].previous].row
            elif nodes[i].previous >= 0:
                step.node.previous = h.rows_before[nodes[i].previous]
            steps.push_back(step)


cdef bint _likelier(const Ancestor& a, const Ancestor& b) noexcept nogil:
    return a.probability > b.probability if a.probability != b.probability else a.row < b.row


cdef bint _claim(History* h, const Rows* rows, Ancestor ancestor, int blocks) except -1 nogil:
    """Give an ancestor its detections in the oldest `blocks` frames, unless another factor has one."""
    cdef int i, node, block
    cdef size_t place
    h.claims.clear()
    for i in range(row_length(rows, ancestor.row)):
        node, block = row_items(rows, ancestor.row)[i], h.window.size() - 1
        while node >= 0 and block >= 0:
            if block < blocks and h.window[block][node].detection >= 0:
                place = number_of(&h.detections, h.window[block][node].detection)
                h.claimant.resize(h.detections.keys.size(), -1)
                if h.claimant[place] >= 0:
                    return False
                h.claims.push_back(place)
            node, block = h.window[block][node].previous, block - 1
    for place in range(h.claims.size()):
        h.claimant[h.claims[place]] = ancestor.factor
    return True


cdef int _choose_ancestors(History* h, const Factors* factors, int blocks) except -1 nogil:
    """Pick a hypothesis for each factor: the likeliest ancestors first, passing over those in conflict."""
    cdef size_t i
    cdef Ancestor ancestor
    sort(h.ancestors.begin(), h.ancestors.end(), _likelier)
    clear_numbering(&h.detections)
    h.claimant.clear()
    refill(h.chosen, factor_count(factors), -1)
    for i in range(h.ancestors.size()):
        ancestor = h.ancestors[i]
        if ancestor.probability < LEAST_ANCESTOR:
            break
        if h.chosen[ancestor.factor] < 0 and _claim(h, &factors.hypotheses, ancestor, blocks):
            h.chosen[ancestor.factor] = ancestor.row
    for i in range(h.ancestors.size()):  # no ancestor was free: the detection is taken from it later
        if h.chosen[h.ancestors[i].factor] < 0:
            h.chosen[h.ancestors[i].factor] = h.ancestors[i].row


cdef int keep_consistent(History* h, const Factors* factors, const int* wanted, Factors* out) except -1 nogil:
    """Write each factor's `wanted` hypothesis to `out`, or the next best where two claim one detection."""
    cdef const Rows* rows = &factors.hypotheses
    cdef int factor, row
    h.ancestors.clear()
    for factor in range(factor_count(factors)):
        for row in range(factors.start.const_data()[factor], factors.start.const_data()[factor + 1]):
            h.ancestors.push_back(
                Ancestor(rows.weight.const_data()[row] + (row == wanted[factor]), factor, row)
            )
    _choose_ancestors(h, factors, h.window.size())
    clear_factors(out)
    for factor in range(factor_count(factors)):
        copy_row(rows, h.chosen[factor], &out.hypotheses)
        out.hypotheses.weight[factor] = 1
        close_factor(out)


cdef void _trace_origins(History* h) noexcept nogil:
    """Note each line's event in the oldest frame. A miss is no event: it may yet prove to be a death."""
    cdef size_t block, i
    cdef Node* nodes = h.window[0].data()
    cdef Trace* traces = _traces(h, 0)
    cdef Trace* before
    for i in range(h.window[0].size()):
        if nodes[i].kind != DEAD and (nodes[i].detection >= 0 or nodes[i].kind != SURVIVOR):
            traces[i].origin = i
    for block in range(1, h.window.size()):
        nodes, before, traces = h.window[block].data(), traces, _traces(h, block)
        for i in range(h.window[block].size()):
            traces[i].origin = before[-1 if nodes[i].kind == SECOND_BORN else nodes[i].previous].origin


cdef int _add_ancestors(History* h, const Factors* factors, int factor) except -1 nogil:
    """Sign a factor's hypotheses by their events in the oldest frame, and list those that may settle it."""
    cdef const Rows* rows = &factors.hypotheses
    cdef const double* weight = rows.weight.const_data()
    cdef Trace* traces = _traces(h, h.window.size() - 1)
    cdef int first = factors.start.const_data()[factor], stop = factors.start.const_data()[factor + 1], row, i
    cdef double heaviest = 0
    for row in range(first, stop):
        heaviest = max(heaviest, weight[row])
    for row in range(first, stop):
        h.signatures[row] = 0
        for i in range(row_length(rows, row)):
            h.signatures[row] += scramble(traces[row_items(rows, row)[i]].origin + 1)  # 0 for none
        if weight[row] >= min(heaviest, LEAST_ANCESTOR):
            h.ancestors.push_back(Ancestor(weight[row], factor, row))


cdef int _keep_descendants(History* h, const Factors* factors, int factor) except -1 nogil:
    cdef const Rows* rows = &factors.hypotheses
    cdef int first = h.spare.hypotheses.ends.size(), row
    for row in range(factors.start.const_data()[factor], factors.start.const_data()[factor + 1]):
        if h.signatures[row] == h.signatures[h.chosen[factor]]:
            copy_row(rows, row, &h.spare.hypotheses)
    normalise(&h.spare.hypotheses, first)
    close_factor(&h.spare)


cdef int n_scan_prune(History* h, Factors* factors) except -1 nogil:
    """Settle the oldest frame, after `trace_mass`: keep what agrees there with the heaviest hypothesis."""
    cdef int factor, first_row = h.row_count - h.settled.size()
    cdef size_t i
    add_links(h, 0, &h.links)
    _trace_origins(h)
    h.ancestors.clear()
    h.signatures.resize(factors.hypotheses.ends.size())
    for factor in range(factor_count(factors)):
        _add_ancestors(h, factors, factor)
    _choose_ancestors(h, factors, 1)
    clear_factors(&h.spare)
    for factor in range(factor_count(factors)):
        _keep_descendants(h, factors, factor)
    swap_factors(factors, &h.spare)
    trace_mass(h, factors)
    add_steps(h, 0, first_row, &h.settled)
    h.row_count = first_row + h.settled.size()
    h.rows_before.resize(h.window[0].size())
    for i in range(h.window[0].size()):
        h.rows_before[i] = h.window[0][i].row
    h.retired.swap(h.window.front())
    h.window.pop_front()
    h.traces.pop_front()
    h.first_frame += 1


cdef int _trace_trees(History* h, double tolerance) except -1 nogil:
    """Number the trees, and list the detections that they claim beyond `tolerance`."""
    cdef size_t block, i
    cdef Node* nodes
    cdef Trace* traces = NULL
    cdef Trace* before
    cdef Use* use
    clear_numbering(&h.trees)
    h.use_count = 0
    for block in range(h.window.size()):
        nodes, before, traces = h.window[block].data(), traces, _traces(h, block)
        h.uses.resize(max(h.uses.size(), h.use_count + h.window[block].size()))
        use = h.uses.data() + h.use_count
        for i in range(h.window[block].size()):
            if block and nodes[i].previous >= 0:
                traces[i].origin = before[nodes[i].previous].origin
            elif traces[i].mass > 0:
                traces[i].origin = number_of(&h.trees, nodes[i].root)
            use.mass, use.detection, use.tree = traces[i].mass, nodes[i].detection, traces[i].origin
            use += (use.detection >= 0) & (use.mass > tolerance)
        h.use_count = use - h.uses.data()


cdef bint _stronger(const Use& a, const Use& b) noexcept nogil:
    if a.mass != b.mass:
        return a.mass > b.mass
    return a.detection < b.detection if a.detection != b.detection else a.tree < b.tree


cdef int _group_trees(History* h, const Factors* factors, double largest) except -1 nogil:
    """Join the trees of one factor that claim one detection, strongest first, up to `largest` cells."""
    cdef const Rows* rows = &factors.hypotheses
    cdef Trace* traces = _traces(h, h.window.size() - 1)
    cdef size_t i, place, kept = 0
    cdef int factor, item
    make_sets(&h.groups, h.trees.keys.size())
    h.factor_of_tree.resize(h.trees.keys.size())
    for factor in range(factor_count(factors)):
        for item in range(
            row_start(rows, factors.start.const_data()[factor]),
            row_start(rows, factors.start.const_data()[factor + 1]),
        ):
            h.factor_of_tree[traces[rows.items.const_data()[item]].origin] = factor
    for i in range(h.window.back().size()):
        if traces[i].mass > 0 and h.window.back()[i].kind != DEAD:
            h.groups.size[traces[i].origin] += traces[i].mass
    clear_numbering(&h.detections)
    h.owners.clear()
    for i in range(h.use_count):
        place = number_of(&h.detections, h.uses[i].detection)
        if place == h.owners.size():
            h.owners.push_back(h.uses[i])
        elif h.uses[i].mass > h.owners[place].mass:
            h.owners[place] = h.uses[i]
    for i in range(h.use_count):
        item = h.owners[h.detections.number[h.uses[i].detection]].tree
        if item != h.uses[i].tree and h.factor_of_tree[item] == h.factor_of_tree[h.uses[i].tree]:
            h.uses[kept], kept = h.uses[i], kept + 1
    sort(h.uses.begin(), h.uses.begin() + kept, _stronger)
    for i in range(kept):
        unite(&h.groups, h.uses[i].tree, h.owners[h.detections.number[h.uses[i].detection]].tree, largest)


cdef int _add_part(History* h, const Factors* factors, int factor, int part) except -1 nogil:
    """Append a factor's marginal over one group of trees to the spare factors."""
    cdef const Rows* rows = &factors.hypotheses
    cdef int row, i, cell
    truncate(&h.part, 0)
    for row in range(factors.start.const_data()[factor], factors.start.const_data()[factor + 1]):
        for i in range(row_length(rows, row)):
            cell = row_items(rows, row)[i]
            if h.part_of_cell[cell] == part:
                h.part.items.push_back(cell)
        close_row(&h.part, rows.weight.const_data()[row])
    remove_duplicates(&h.part, 0, True)
    append_sorted(&h.part, h.part.ends.size(), &h.spare.hypotheses)
    close_factor(&h.spare)


cdef int split(History* h, Factors* factors, double tolerance, double largest) except -1 nogil:
    """Replace each factor by its marginals over the groups of trees in it, after `trace_mass`."""
    cdef int factor, item, cell
    cdef size_t i
    cdef Trace* traces = _traces(h, h.window.size() - 1)
    _trace_trees(h, tolerance)
    _group_trees(h, factors, largest)
    h.part_of_cell.resize(h.window.back().size())
    clear_factors(&h.spare)
    for factor in range(factor_count(factors)):
        clear_numbering(&h.parts)
        for item in range(
            row_start(&factors.hypotheses, factors.start[factor]),
            row_start(&factors.hypotheses, factors.start[factor + 1]),
        ):
            cell = factors.hypotheses.items[item]
            h.part_of_cell[cell] = find_root(&h.groups, traces[cell].origin)
            number_of(&h.parts, h.part_of_cell[cell])
        for i in range(h.parts.keys.size()):
            _add_part(h, factors, factor, h.parts.keys[i])
    swap_factors(factors, &h.spare)
