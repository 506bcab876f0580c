"""The initial inverse Hessian H0, on which the pairs or a CG recurrence build.

It is the identity, a learned diagonal, the caller's operator, or the inverse of a measured Hessian.
The diagonal is applied and updated inside the fused passes (see diagonal.pxd), and the two
operators through `apply`. Only a measured Hessian comes and goes during a run.
"""

from cgcore.directions cimport diagonal
from cgcore.state.records cimport (
    DENSE, GIVEN_OPERATOR, IDENTITY, LEARNED_DIAGONAL, MEASURED_HESSIAN, Apply, Machine,
    Preconditioner,
)
from cgcore.vectors cimport operations as ops


cdef inline void use_default(Machine* m) noexcept nogil:
    cdef bint learns = m.config.scaling and m.config.family != DENSE
    m.preconditioner = Preconditioner(LEARNED_DIAGONAL if learns else IDENTITY, NULL, NULL)


cdef inline void use_operator(Machine* m, int kind, Apply function, void* context) noexcept nogil:
    m.preconditioner = Preconditioner(kind, function, context)


cdef inline bint is_operator(const Machine* m) noexcept nogil:
    return m.preconditioner.kind >= GIVEN_OPERATOR


cdef inline bint is_measured(const Machine* m) noexcept nogil:
    return m.preconditioner.kind == MEASURED_HESSIAN


cdef inline void apply(const Machine* m, const void* vector, void* out) noexcept nogil:
    """Of an operator. The two vectors are distinct."""
    m.preconditioner.apply(m.preconditioner.context, vector, out)


cdef inline void apply_in_place(const Machine* m, void* vector, void* own) noexcept nogil:
    """Of any kind. `own` is the diagonal, or else room for an operator's result."""
    if is_operator(m):
        apply(m, vector, own)
        ops.copy(&m.space, own, vector)
    elif diagonal.is_applied(m):
        ops.hadamard(&m.space, own, vector, vector)


cdef inline double curvature(const Machine* m, const void* y, double sy, void* own) noexcept nogil:
    """y.H0 y, or y.y without an operator. A measured Hessian has the scale that makes it s.y."""
    if not is_operator(m):
        return ops.dot(&m.space, y, y)
    if is_measured(m):
        return sy
    apply(m, y, own)
    return ops.dot(&m.space, y, own)


cdef inline void reset(Machine* m, void* own) noexcept nogil:
    if diagonal.is_present(m):
        ops.fill(&m.space, 1, own)
