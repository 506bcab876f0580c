from .state cimport Machine


cdef void begin_descent(Machine* m) noexcept nogil
cdef void restart(Machine* m) noexcept nogil
cdef bint is_out_of_range(const Machine* m) noexcept nogil
cdef bint survey(Machine* m, int slot) noexcept nogil
