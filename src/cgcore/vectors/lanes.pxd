"""When a step may be taken in float32 arithmetic.

A probe writes nothing, so it is tried that way first. If its sums are far from the ends of the
range, so are the products and weights of the passes that follow. Otherwise all are widened.
"""

from libc.math cimport isfinite

from cgcore.vectors.passes cimport Pass, Sums

cdef enum:
    LANES_FROM = 512  # variables; fewer would gain nothing


cdef inline bint is_moderate(double square) noexcept nogil:
    return 1e-18 < square < 1e18


cdef inline bint suits_lanes(const Sums* probed, const Pass* p) noexcept nogil:
    if p.diagonal and not (is_moderate(probed.ydy) and is_moderate(probed.dbd)):
        return False
    return (is_moderate(probed.max_g * probed.max_g) and is_moderate(probed.yy)
            and is_moderate(probed.dd) and isfinite(probed.whole_gd if p.box.low else probed.gd))
