"""Laying a movie's events out as the ways of its detections."""

from libc.stdint cimport uint64_t

import numpy as np

from rfscell._ext import records


cdef class States:
    """The states of the edges. A role is a type of event together with the kind at the edge's far end."""

    cdef uint64_t[::1] roles  # of each edge, as bits
    cdef int[::1] first
    cdef State[::1] states

    def __init__(self, edges, events, double message):
        cdef const long long[::1] source = edges.source, target = edges.target, edge
        cdef const signed char[::1] event = events.event, far_kind
        cdef Py_ssize_t row, state
        self.roles, self.first = np.zeros(len(source), np.uint64), np.zeros(len(source) + 1, np.intc)
        for edge, far_kind in ((events.first, events.first_kind), (events.second, events.second_kind)):
            with nogil:
                for row in range(edge.shape[0]):
                    if edge[row] >= 0:
                        self.roles[edge[row]] |= _role(event[row], far_kind[row])
        with nogil:
            for row in range(source.shape[0]):
                self.first[row + 1] = self.first[row] + _count_bits(self.roles[row])
        self.states = np.empty(self.first[source.shape[0]], records.STATE)
        with nogil:
            for row in range(source.shape[0]):
                for state in range(self.first[row], self.first[row + 1]):
                    self.states[state] = State(row, [target[row], source[row]], [message, message])

    @property
    def records(self):
        return self.states.base

    def resume(self, States earlier, Py_ssize_t nodes):
        """Take over the messages of an earlier graph on the same detections."""
        cdef int[::1] last = np.full(nodes, -1, np.intc), previous = np.empty(earlier.roles.shape[0], np.intc)
        cdef int edge, old
        cdef uint64_t roles, role
        cdef State* state
        with nogil:
            for old in range(earlier.roles.shape[0]):  # a list of each source's edges
                if earlier.roles[old]:
                    previous[old], last[earlier._end(old, 1)] = last[earlier._end(old, 1)], old
            for edge in range(self.roles.shape[0]):
                old = last[self._end(edge, 1)] if self.roles[edge] else -1
                while old >= 0 and earlier._end(old, 0) != self._end(edge, 0):
                    old = previous[old]
                roles = self.roles[edge] & earlier.roles[old] if old >= 0 else 0
                while roles:
                    role = roles & ~(roles - 1)
                    state = &self.states[self.number(edge, role)]
                    state[0] = earlier.states[earlier.number(old, role)]
                    state.edge, roles = edge, roles ^ role

    cdef inline int _end(self, int edge, int side) noexcept nogil:
        return self.states[self.first[edge]].node[side]

    cdef inline int number(self, Py_ssize_t edge, uint64_t role) noexcept nogil:
        return self.first[edge] + _count_bits(self.roles[edge] & (role - 1))


cdef class Layout:
    """The ways, sorted by detection, kind and side, and their blocks. `smooth/graph.py` names the arrays."""

    cdef readonly Way[::1] ways
    cdef readonly Block[::1] blocks
    cdef readonly int[::1] first_block, hub_ways, node, edge
    cdef readonly signed char[::1] kind, event, outgoing
    cdef readonly long long pair_count
    cdef const double[:, ::1] factors
    cdef int[:, :, ::1] places  # by kind, detection and side: how many ways; then where the next one goes
    cdef bint counting

    def __init__(self, States states, events, const double[:, ::1] factors):
        cdef Py_ssize_t nodes = factors.shape[1], ways = len(events.event) + states.states.shape[0]
        self.factors, self.places = factors, np.zeros((KINDS, nodes, 2), np.intc)
        self.ways, self.hub_ways = np.empty(ways, records.WAY), np.empty(len(events.event), np.intc)
        self.node, self.edge = np.empty((2, ways), np.intc)
        self.kind, self.event, self.outgoing = np.empty((3, ways), np.int8)
        self.counting = True
        self._add_all(states, events)
        self._make_blocks(np.flatnonzero(np.bincount(events.kind)).astype(np.intc))
        self.counting = False
        self._add_all(states, events)

    cdef _add_all(self, States states, events):
        cdef const signed char[::1] event = events.event, kind = events.kind
        cdef const signed char[::1] first_kind = events.first_kind, second_kind = events.second_kind
        cdef const long long[::1] hub = events.hub, first = events.first, second = events.second
        cdef const double[::1] weight = events.weight
        cdef unsigned char[::1] reached = np.zeros(states.states.shape[0], np.uint8)
        cdef Py_ssize_t row, edge
        cdef int side, far_kind, state, arm
        cdef Way way
        with nogil:
            for row in range(event.shape[0]):
                side, way = START < event[row] < MERGER, Way(weight[row], [-1, -1])
                for arm in range(2):
                    edge = second[row] if arm else first[row]
                    if edge < 0:
                        break
                    far_kind = second_kind[row] if arm else first_kind[row]
                    state = way.state[arm] = states.number(edge, _role(event[row], far_kind))
                    if not reached[state]:
                        reached[state] = True
                        self._add(
                            Way(1, [state, -1]), states.states[state].node[1 - side], far_kind, 1 - side,
                            event[row], edge,
                        )
                self.hub_ways[row] = self._add(way, hub[row], kind[row], side, event[row], first[row])

    cdef inline int _add(self, Way way, int node, int kind, int side, int event, int edge) noexcept nogil:
        cdef int place = self.places[kind, node, side]
        self.places[kind, node, side] += 1
        if not self.counting:
            way.weight *= 1 if side else self.factors[kind, node]
            self.ways[place], self.node[place], self.edge[place] = way, node, edge
            self.kind[place], self.event[place], self.outgoing[place] = kind, event, side
        return place

    cdef _make_blocks(self, const int[::1] kinds):
        cdef Py_ssize_t nodes = self.factors.shape[1], node, rank, count = 0
        cdef int end = 0, ways_in, ways_out
        cdef int* places
        self.first_block = np.zeros(nodes + 1, np.intc)
        cdef Block[::1] blocks = np.empty(nodes * kinds.shape[0], records.BLOCK)
        with nogil:
            for node in range(nodes):
                for rank in range(kinds.shape[0]):
                    places = &self.places[kinds[rank], node, 0]
                    ways_in, ways_out = places[0], places[1]
                    if ways_in + ways_out:
                        places[0], places[1] = end, end + ways_in
                        end += ways_in + ways_out
                        blocks[count] = Block(places[0], places[1], end, self.pair_count)
                        self.pair_count += ways_in * ways_out
                        count += 1
                self.first_block[node + 1] = count
        self.blocks = blocks.base[:count]


cdef inline uint64_t _role(int event, int far_kind) noexcept nogil:
    return <uint64_t> 1 << event * <int> KINDS + far_kind


cdef inline int _count_bits(uint64_t bits) noexcept nogil:
    bits -= bits >> 1 & 0x5555555555555555ULL
    bits = (bits & 0x3333333333333333ULL) + (bits >> 2 & 0x3333333333333333ULL)
    return (bits + (bits >> 4) & 0x0F0F0F0F0F0F0F0FULL) * 0x0101010101010101ULL >> 56


def list_pairs(const Block[::1] blocks, const unsigned char[::1] wanted):
    """The place, way in and way out of each pair whose two ways are wanted."""
    cdef Py_ssize_t count = 0, number, way_in, way, pair, attempt
    cdef long long[:, ::1] out = np.empty((3, 0), np.longlong)
    for attempt in range(2):  # count, then fill
        out, count = np.empty((3, count), np.longlong), 0
        with nogil:
            for number in range(blocks.shape[0]):
                pair = blocks[number].pairs - blocks[number].ways_out
                for way_in in range(blocks[number].ways_in, blocks[number].ways_out):
                    for way in range(blocks[number].ways_out, blocks[number].end if wanted[way_in] else 0):
                        if wanted[way]:
                            if attempt:
                                out[0, count], out[1, count], out[2, count] = pair + way, way_in, way
                            count += 1
                    pair += blocks[number].end - blocks[number].ways_out
    return np.asarray(out)
