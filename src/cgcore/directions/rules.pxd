"""The two- and three-term direction rules. A new one is a function and a row of `rule`.

docs/methods.md gives the papers. A coefficient that is not finite asks for a restart.
"""

from libc.math cimport NAN, fabs, sqrt

from cgcore.state.records cimport Products, Rule


# The new direction is -g + b d + c y.
cdef struct Coefficients:
    double b, c


cdef inline double zero(const Products* p) noexcept nogil:
    return 0


cdef inline double fletcher_reeves(const Products* p) noexcept nogil:
    return p.gg / p.g0g0


cdef inline double polak_ribiere(const Products* p) noexcept nogil:
    return p.gy / p.g0g0


cdef inline double polak_ribiere_plus(const Products* p) noexcept nogil:
    return max(polak_ribiere(p), 0.0)


cdef inline double hestenes_stiefel(const Products* p) noexcept nogil:
    return p.gy / p.dy


cdef inline double dai_yuan(const Products* p) noexcept nogil:
    return p.gg / p.dy


cdef inline double conjugate_descent(const Products* p) noexcept nogil:
    return p.gg / -p.g0d


cdef inline double rivaie_mamat_june_mohd(const Products* p) noexcept nogil:
    return p.gy / p.dd


cdef inline double wei_yao_liu(const Products* p) noexcept nogil:
    return (p.gg - sqrt(p.gg / p.g0g0) * p.gg0) / p.g0g0


cdef inline double aini_rivaie_mamat(const Products* p) noexcept nogil:
    cdef double m = sqrt(max((p.dd + 2 * p.gd + p.gg) / p.dd, 0.0))  # |d + g| / |d|
    return (m * p.gg - fabs(p.gg0)) / (-m * p.g0d) if m else NAN


cdef inline double perry(const Products* p) noexcept nogil:
    return (p.gy - p.step * p.gd) / p.dy


cdef inline double memoryless_bfgs_b(const Products* p) noexcept nogil:
    return p.gy / p.dy - (p.step + p.yy / p.dy) * (p.gd / p.dy)


cdef inline double memoryless_bfgs_c(const Products* p) noexcept nogil:
    return p.gd / p.dy


cdef inline double memoryless_dfp_b(const Products* p) noexcept nogil:
    return -p.step * p.gd / p.dy


cdef inline double memoryless_dfp_c(const Products* p) noexcept nogil:
    return p.gy / p.yy


cdef inline double descent_family(const Products* p, double theta) noexcept nogil:
    return (p.gy - theta * p.yy * (p.gd / p.dy)) / p.dy


cdef inline double hager_zhang(const Products* p) noexcept nogil:
    return max(descent_family(p, 2), 0.4 * p.g0d / p.dd)


cdef inline double dai_kou(const Products* p) noexcept nogil:
    return max(descent_family(p, 1), 0.5 * p.gd / p.dd)


cdef inline double tuned(const Products* p) noexcept nogil:
    """Dai and Kou's formula under Hager and Zhang's bound."""
    return max(descent_family(p, 1), 0.4 * p.g0d / p.dd)


cdef inline Rule rule(int number) noexcept nogil:
    """The last has no name."""
    cdef Rule[17] table = [
        Rule(b"sd", zero, zero),
        Rule(b"fr", fletcher_reeves, zero),
        Rule(b"pr", polak_ribiere, zero),
        Rule(b"pr+", polak_ribiere_plus, zero),
        Rule(b"hs", hestenes_stiefel, zero),
        Rule(b"dy", dai_yuan, zero),
        Rule(b"cd", conjugate_descent, zero),
        Rule(b"rmil", rivaie_mamat_june_mohd, zero),
        Rule(b"wyl", wei_yao_liu, zero),
        Rule(b"arm", aini_rivaie_mamat, zero),
        Rule(b"perry", perry, zero),
        Rule(b"memoryless-bfgs", memoryless_bfgs_b, memoryless_bfgs_c),
        Rule(b"memoryless-dfp", memoryless_dfp_b, memoryless_dfp_c),
        Rule(b"hz", hager_zhang, zero),
        Rule(b"dk", dai_kou, zero),
        Rule(b"cg", tuned, zero),
        Rule(NULL, zero, zero),
    ]
    return table[number]
