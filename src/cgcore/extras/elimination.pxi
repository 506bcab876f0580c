# What a sparse Cholesky factorization would cost, by eliminating on the quotient graph.
#
# The pivots are those of approximate minimum degree (Amestoy, Davis and Duff 1996), without its
# supervariables. A pivot leaves an element: the clique of its neighbours, under its own index.

import numpy as np

cimport cython
from cpython.exc cimport PyErr_CheckSignals

cdef enum:
    VARIABLE, ELEMENT, ABSORBED


@cython.final
cdef class Elimination:
    cdef int n, least
    cdef Py_ssize_t used
    cdef const Py_ssize_t[::1] starts
    cdef int[::1] adjacent, lengths  # of a variable: variables and elements; it never grows
    cdef int[::1] pool, sizes        # of an element: its variables
    cdef Py_ssize_t[::1] places      # in the pool
    cdef int[::1] kinds, marks, outside, degrees
    cdef int[::1] first, following, preceding  # the variables of each degree

    def __cinit__(self, const Py_ssize_t[::1] starts not None, columns not None):
        self.n, self.starts = starts.shape[0] - 1, starts
        self.adjacent = np.array(columns, np.intc)
        self.pool = np.empty(2 * len(columns) + self.n, np.intc)
        self.places = np.zeros(self.n, np.intp)
        self.lengths = np.diff(starts).astype(np.intc)
        self.sizes, self.kinds, self.outside, self.degrees = np.zeros((4, self.n), np.intc)
        self.marks, self.first, self.following, self.preceding = np.full((4, self.n), -1, np.intc)
        cdef int i
        for i in range(self.n):
            self.enter(i, self.lengths[i] - 1)

    cdef inline void enter(self, int i, int degree) noexcept nogil:
        self.degrees[i], self.least = degree, min(self.least, degree)
        self.following[i], self.preceding[i] = self.first[degree], -1
        if self.first[degree] >= 0:
            self.preceding[self.first[degree]] = i
        self.first[degree] = i

    cdef inline void remove(self, int i) noexcept nogil:
        if self.following[i] >= 0:
            self.preceding[self.following[i]] = self.preceding[i]
        if self.preceding[i] >= 0:
            self.following[self.preceding[i]] = self.following[i]
        else:
            self.first[self.degrees[i]] = self.following[i]

    cdef int compact_pool(self) except -1:
        cdef int[::1] pool = np.empty(self.pool.shape[0], np.intc)
        cdef int e, k
        self.used = 0
        for e in range(self.n):
            if self.kinds[e] == ELEMENT:
                for k in range(self.sizes[e]):
                    pool[self.used + k] = self.pool[self.places[e] + k]
                self.places[e], self.used = self.used, self.used + self.sizes[e]
        self.pool = pool
        return 0

    cdef inline void gather(self, int pivot, int i) noexcept nogil:
        if self.kinds[i] == VARIABLE and self.marks[i] != pivot:
            self.marks[i], self.pool[self.used] = pivot, i
            self.used += 1

    cdef void form_element(self, int pivot) noexcept nogil:
        cdef Py_ssize_t j, k
        cdef int other
        self.kinds[pivot], self.places[pivot] = ELEMENT, self.used
        for j in range(self.starts[pivot], self.starts[pivot] + self.lengths[pivot]):
            other = self.adjacent[j]
            if other != pivot and self.kinds[other] == ELEMENT:
                self.kinds[other] = ABSORBED
                for k in range(self.places[other], self.places[other] + self.sizes[other]):
                    self.gather(pivot, self.pool[k])
            else:
                self.gather(pivot, other)
        self.sizes[pivot] = <int>(self.used - self.places[pivot])

    cdef void count_outside(self, int pivot) noexcept nogil:
        """For each element that meets the new one, its variables that are not in that."""
        cdef Py_ssize_t j, k
        cdef int i, e
        for k in range(self.places[pivot], self.used):
            i = self.pool[k]
            for j in range(self.starts[i], self.starts[i] + self.lengths[i]):
                e = self.adjacent[j]
                if self.kinds[e] == ELEMENT:
                    if self.marks[e] != pivot:
                        self.marks[e], self.outside[e] = pivot, self.sizes[e]
                    self.outside[e] -= 1

    cdef void update(self, int pivot, int i, int remaining) noexcept nogil:
        cdef Py_ssize_t j, kept = self.starts[i], degree = self.sizes[pivot] - 1
        cdef int other
        for j in range(self.starts[i], self.starts[i] + self.lengths[i]):
            other = self.adjacent[j]
            if self.kinds[other] == ELEMENT and other != pivot and not self.outside[other]:
                self.kinds[other] = ABSORBED
            if other != pivot and (self.kinds[other] == ELEMENT or (
                self.kinds[other] == VARIABLE and self.marks[other] != pivot
            )):
                degree += self.outside[other] if self.kinds[other] == ELEMENT else 1
                self.adjacent[kept] = other
                kept += 1
        self.adjacent[kept], self.lengths[i] = pivot, <int>(kept + 1 - self.starts[i])
        self.remove(i)
        self.enter(i, <int>min(degree, remaining - 1))

    cdef int eliminate(self, int remaining) except -1:
        """Return the length of the pivot's column. So many variables remain after it."""
        cdef Py_ssize_t k
        while self.first[self.least] < 0:
            self.least += 1
        cdef int pivot = self.first[self.least]
        if self.used + remaining > self.pool.shape[0]:
            self.compact_pool()
        self.remove(pivot)
        self.form_element(pivot)
        self.count_outside(pivot)
        for k in range(self.places[pivot], self.used):
            self.update(pivot, self.pool[k], remaining)
        return self.sizes[pivot]


def cholesky_cost(const Py_ssize_t[::1] starts not None, columns not None, double most):
    """The entries and the multiplications of the factor of a symmetric pattern with its diagonal.

    Both are infinite once the multiplications are sure to exceed `most`.
    """
    cdef Elimination graph = Elimination(starts, columns)
    cdef double length, entries = 0, products = 0
    cdef int remaining
    for remaining in reversed(range(graph.n)):
        length = graph.eliminate(remaining)
        if products + length * length * length / 6 > most:  # its clique is still to come
            return np.inf, np.inf
        if length == remaining:
            return entries + length * (length + 1) / 2, products + length * length * length / 6
        entries, products = entries + length, products + length * length / 2
        PyErr_CheckSignals()
