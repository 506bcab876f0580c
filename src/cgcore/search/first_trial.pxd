# How long the first trial on a line of steepest descent should be.

from libc.math cimport sqrt


# The last step taken.
cdef struct Stride:
    double step
    double length    # in x
    double slope     # at its start
    double decrease  # of f


cdef inline double familiar_step(Stride last, double slope, double dd) noexcept nogil:
    """A step that promises the last one's decrease, and is not much longer than it."""
    return min(last.step * (last.slope / slope), 10 * last.length / sqrt(dd))


cdef inline double opening_step(double size, double dd, double max_d) noexcept nogil:
    """With no curvature seen yet, only the size of x0 tells how long a step is, unless it is 0."""
    return size / max_d if size else 1 / sqrt(dd)
