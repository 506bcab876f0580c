from .vectors cimport Space

# How the gradient is had.
cdef enum Gradient:
    TOGETHER  # from fun
    SEPARATE  # from jac
    FORWARD   # by differences
    CENTRAL

cdef struct Compiled:
    void* fun
    void* jac
    void* fun_data
    void* jac_data
    int gradient
    const double* steps  # for differences: one for each variable, or one for all
    bint one_step
    bint relative

cdef struct Tally:
    long long values, gradients
    double seconds

# Asked between the calls that make up a difference gradient, which may take minutes.
ctypedef bint (*Interrupted)(void* context) noexcept nogil

cdef class CompiledObjective:
    cdef Compiled compiled
    cdef object owners

cdef double evaluate(
    const Compiled* objective, const Space* space, void* x, void* g, Tally* tally,
    Interrupted interrupted, void* context,
) noexcept nogil
