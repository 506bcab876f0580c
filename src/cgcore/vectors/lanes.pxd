"""When a step may be taken in float32 arithmetic.

The pass of products writes nothing, so it is tried that way first. If its sums are far from the
ends of the range, so are those of the passes that follow. Otherwise all are widened.
"""

from libc.math cimport isfinite

from cgcore.vectors.passes cimport Pass, Sums

cdef enum:
    LANES_FROM = 512  # variables; fewer would gain nothing


cdef inline bint is_moderate(double square) noexcept nogil:
    return 1e-18 < square < 1e18


cdef inline bint suits_lanes(const Sums* products, const Pass* p) noexcept nogil:
    if p.diagonal and not (is_moderate(products.ydy) and is_moderate(products.dbd)):
        return False
    return (
        is_moderate(products.max_g * products.max_g) and is_moderate(products.yy)
        and is_moderate(products.dd) and isfinite(products.whole_gd if p.box.low else products.gd))
