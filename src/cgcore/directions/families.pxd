"""The four families of methods, by number."""

from cgcore.directions cimport conic, dense, pairs, recurrence
from cgcore.state.records cimport DENSE, PAIRS, RECURRENCE, Family


cdef inline Family family_of(int number) noexcept nogil:
    if number == RECURRENCE:
        return recurrence.family()
    if number == PAIRS:
        return pairs.family()
    return dense.family() if number == DENSE else conic.family()
