from .interpolation cimport Sample


# l at the middle and at the end of a line, relative to l at its start.
cdef struct Ratios:
    double middle, end

cdef Ratios fit_ratios(double power, Sample start, Sample middle, Sample end) noexcept nogil
