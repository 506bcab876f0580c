"""Loops over the entries of a sparse Hessian: colouring its columns, and peeling its sums."""

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport fabs, hypot, rint

include "elimination.pxi"

cdef extern from *:
    const double CLEAR "3.0"           # an error, over the noise
    const double MOST_DOUBT "0.12"     # about a digit, beyond which an entry is too faint to name
    const double LEAST_CONTRAST "0.1"  # between two rounds' factors
    const double CANCELLED "0.01"      # a sum, over one of its terms
    const int MOST_PER_GROUP "3"       # entries that a row may give, which bounds the work


def colour_columns(
    const Py_ssize_t[::1] starts not None, const Py_ssize_t[::1] columns not None,
    const unsigned char[::1] is_long not None, const int[::1] order not None, Py_ssize_t most,
):
    """Greedy colours for a symmetric pattern by rows, or None if more than `most` are needed.

    No short row has a colour twice. The columns of long rows have colours of their own, and only
    those must differ within a long row.
    """
    cdef Py_ssize_t n = starts.shape[0] - 1, first = 0, used = 0, kind, i, j, k, row, colour
    result = np.full(n, most, np.intp)
    cdef Py_ssize_t[::1] colours = result, taken_for = np.full(most + 1, -1, np.intp)
    for kind in range(2):
        for i in order:
            if is_long[i] != kind:
                continue
            for j in range(starts[i], starts[i + 1]):
                row = columns[j]
                for k in range(starts[row], starts[row + 1] if kind or not is_long[row] else 0):
                    taken_for[colours[columns[k]]] = i
            colour = first
            while colour < most and taken_for[colour] == i:
                colour += 1
            if colour == most:
                return None
            colours[i], used = colour, max(used, colour + 1)
            PyErr_CheckSignals()
        first = used
    return result


# A row's three sums over a group, and their noise.
cdef struct Cell:
    double whole, low, high, noise


cdef struct Entry:
    Py_ssize_t column  # or -1
    double value, noise


@cython.final
cdef class Peeling:
    """The rows wait in a queue, so those that depend on the fewest subtractions are read first."""

    cdef Cell* cells
    cdef Py_ssize_t n, count, width, base, rounds, head, waiting, found
    cdef double slack
    cdef const Py_ssize_t[::1] variables, members, ranks
    cdef const int[:, ::1] groups
    cdef const double[:, ::1] factors
    cdef const double[::1] noise
    cdef Py_ssize_t[::1] places, queue, allowance
    cdef unsigned char[::1] is_waiting
    cdef int[:, ::1] pairs
    cdef double[::1] values

    cdef inline Cell* cell(self, Py_ssize_t place, Py_ssize_t j, Py_ssize_t t) noexcept nogil:
        """The one of round t in which variable j takes part."""
        return &self.cells[place * self.width + self.groups[j, t]]

    cdef inline double low_digit(self, Py_ssize_t j) noexcept nogil:
        return <double>(self.ranks[j] % self.base + 1) / self.base

    cdef inline double high_digit(self, Py_ssize_t j) noexcept nogil:
        return <double>(self.ranks[j] // self.base + 1) / self.base

    cdef Entry decode(self, Cell cell) noexcept nogil:
        """The one term that the sums could be."""
        cdef Entry none = Entry(-1, 0, 0)
        if not fabs(cell.whole) * MOST_DOUBT > CLEAR * self.base * cell.noise:
            return none
        cdef double doubt = max(CLEAR * self.base * cell.noise / fabs(cell.whole), self.slack)
        cdef double low = self.base * cell.low / cell.whole
        cdef double high = self.base * cell.high / cell.whole
        if not (0.5 < low < self.base + 0.5 and 0.5 < high < self.base + 0.5
                and fabs(low - rint(low)) <= doubt and fabs(high - rint(high)) <= doubt):
            return none
        cdef Py_ssize_t j = (<Py_ssize_t>rint(high) - 1) * self.base + <Py_ssize_t>rint(low) - 1
        cdef double misfit = (
            fabs(cell.whole) * hypot(low - rint(low), high - rint(high)) / self.base)
        return Entry(self.members[j], cell.whole, max(cell.noise, misfit)) if j < self.n else none

    cdef Entry read_alone(self, Py_ssize_t place, Py_ssize_t group) noexcept nogil:
        cdef Entry entry = self.decode(self.cells[place * self.width + group])
        cdef Py_ssize_t t, j = entry.column
        for t in range(self.rounds if j >= 0 else 0):
            if self.groups[j, t] == group and self.factors[j, t]:
                return Entry(j, entry.value / self.factors[j, t], entry.noise / self.factors[j, t])
        return Entry(-1, 0, 0)

    cdef Entry read_beside_diagonal(self, Py_ssize_t place, Py_ssize_t t) noexcept nogil:
        """The diagonal cancels between its groups of two rounds, since its factors are known."""
        cdef Py_ssize_t i = self.variables[place], j
        cdef double a = self.factors[i, t - 1], b = self.factors[i, t], contrast
        if not (a and b):
            return Entry(-1, 0, 0)
        cdef Cell* p = self.cell(place, i, t - 1)
        cdef Cell* q = self.cell(place, i, t)
        cdef Entry entry = self.decode(Cell(
            q.whole / b - p.whole / a, q.low / b - p.low / a, q.high / b - p.high / a,
            hypot(q.noise / b, p.noise / a)))
        j = entry.column
        if j < 0:
            return entry
        contrast = (self.groups[j, t] == self.groups[i, t]) * self.factors[j, t] / b - (
            (self.groups[j, t - 1] == self.groups[i, t - 1]) * self.factors[j, t - 1] / a)
        if fabs(contrast) < LEAST_CONTRAST:
            return Entry(-1, 0, 0)
        return Entry(j, entry.value / contrast, entry.noise / fabs(contrast))

    cdef bint shows_in(self, Py_ssize_t i, Py_ssize_t j, double value) noexcept nogil:
        """The sums of row i that the entry belongs to can hold it. Terms seldom cancel twice."""
        cdef Py_ssize_t t, place = self.places[i]
        cdef Cell* cell
        cdef double term
        cdef int doubts = 0
        if place < 0:
            return fabs(value) * MOST_DOUBT < CLEAR * self.base * self.noise[i]
        for t in range(self.rounds):
            cell, term = self.cell(place, j, t), fabs(value) * self.factors[j, t]
            if fabs(cell.whole) + CLEAR * cell.noise < CANCELLED * term:
                doubts += 2 if fabs(cell.whole) < CLEAR * cell.noise else 1
        return doubts < 2

    cdef void subtract(self, Py_ssize_t i, Py_ssize_t j, Entry entry) noexcept nogil:
        cdef Py_ssize_t t, place = self.places[i]
        cdef double term, low = self.low_digit(j), high = self.high_digit(j)
        cdef Cell* cell
        if place < 0:
            return
        for t in range(self.rounds):
            cell, term = self.cell(place, j, t), entry.value * self.factors[j, t]
            cell[0] = Cell(cell.whole - term, cell.low - term * low, cell.high - term * high,
                           hypot(cell.noise, entry.noise * self.factors[j, t] / 2))
        if not self.is_waiting[place]:
            self.queue[(self.head + self.waiting) % self.count] = place
            self.is_waiting[place], self.waiting = True, self.waiting + 1

    cdef int take(self, Py_ssize_t place, Entry entry) except -1:
        cdef Py_ssize_t i = self.variables[place], j = entry.column
        if j < 0 or not (self.allowance[place] and self.shows_in(i, j, entry.value)
                         and self.shows_in(j, i, entry.value)):
            return 0
        if self.found == self.values.shape[0]:
            self.values = np.concatenate([self.values, self.values])
            self.pairs = np.concatenate([self.pairs, self.pairs])
        self.pairs[self.found, 0], self.pairs[self.found, 1] = <int>i, <int>j
        self.values[self.found] = entry.value / 2 if i == j else entry.value
        self.found += 1
        self.allowance[place] -= 1
        self.subtract(i, j, entry)
        if i != j:
            self.subtract(j, i, entry)
        return 0

    cdef int run(self) except -1:
        cdef Py_ssize_t place, k
        while self.waiting:
            place = self.queue[self.head]
            self.head, self.waiting = (self.head + 1) % self.count, self.waiting - 1
            self.is_waiting[place] = False
            for k in range(self.width):
                self.take(place, self.read_alone(place, k))
            for k in range(1, self.rounds):
                self.take(place, self.read_beside_diagonal(place, k))
            PyErr_CheckSignals()
        return 0


def peel(
    double[:, :, ::1] sums not None, const Py_ssize_t[::1] variables not None,
    const int[:, ::1] groups not None, const double[:, ::1] factors not None,
    const double[::1] noise not None, const Py_ssize_t[::1] members not None, Py_ssize_t base,
    double slack,
):
    """Take all the entries that can be read out of `sums`, which has a row for each variable named.

    In each round, variable j lies in one of the groups, with a factor. Its digits are those of its
    place among the members. The result is rows, columns and values, to which their transpose is to
    be added. `slack` is the least doubt about a digit.
    """
    cdef Peeling work = Peeling.__new__(Peeling)
    cdef Py_ssize_t count = variables.shape[0]
    work.n, work.rounds, work.width = members.shape[0], groups.shape[1], sums.shape[1]
    work.count = work.waiting = count
    work.cells = <Cell*>&sums[0, 0, 0] if count else NULL
    work.variables, work.groups, work.factors, work.noise = variables, groups, factors, noise
    work.base, work.slack = base, slack
    places, ranks = np.full((2, groups.shape[0]), -1, np.intp)
    ranks[members] = np.arange(work.n)
    work.members, work.ranks = members, ranks
    places[variables] = np.arange(count)
    work.places, work.queue, work.is_waiting = places, np.arange(count), np.ones(count, np.uint8)
    work.allowance = np.full(count, MOST_PER_GROUP * work.width, np.intp)
    work.pairs, work.values = np.empty((2 * count + 1, 2), np.intc), np.empty(2 * count + 1)
    work.run()
    pairs = np.asarray(work.pairs)[:work.found]
    return pairs[:, 0], pairs[:, 1], np.asarray(work.values)[:work.found]
