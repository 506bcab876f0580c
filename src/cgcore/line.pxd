from .interpolation cimport Sample
from .passes cimport Pass
from .state cimport Machine


cdef void aim(Machine* m, double slope, double step) noexcept nogil
cdef void place_trial(Machine* m, double step) noexcept nogil
cdef void launch(Machine* m, double slope, double step) noexcept nogil
cdef double familiar_step(const Machine* m, double slope, double dd) noexcept nogil
cdef double rounding(double value) noexcept nogil
cdef double pair_scale(const Machine* m, const Pass* p) noexcept nogil
cdef void probe(Machine* m, Pass* p) noexcept nogil
cdef void move(Machine* m, Pass* p, double y_scale) noexcept nogil
cdef void note_step(Machine* m, Sample trial, double share) noexcept nogil
cdef bint has_settled(const Machine* m) noexcept nogil
cdef bint restart_is_due(const Machine* m, double gg, double gg0) noexcept nogil
cdef bint is_due_by_probe(Machine* m, const Pass* p) noexcept nogil
