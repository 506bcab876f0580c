"""A pattern and a matrix as named arrays, for checkpoints and for a pickled `hess_inv`."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

from cgfast._sparse.patterns import Graph, Matrix, Pattern, Stencil
from cgfast._sparse.solvers import Solve, System, next_shift
from cgfast._types import Array

Read = Callable[[str], Array | None]  # gives None for a field that is absent
_PARTS = {"dia": ("data", "offsets"), "csr": ("data", "indices", "indptr")}


def fields_of(pattern: Pattern | None, matrix: Matrix | None) -> dict[str, Array]:
    fields = matrix_fields("matrix", matrix)
    if isinstance(pattern, Stencil):
        parts = {"offsets": pattern.offsets, "dense_rows": pattern.dense_rows}
        return fields | {f"stencil.{name}": np.array(part, int) for name, part in parts.items()}
    return fields | matrix_fields("pattern", pattern and pattern.marks())


def matrix_fields(name: str, matrix: Matrix | None) -> dict[str, Array]:
    parts = () if matrix is None else _PARTS[matrix.format]
    return {f"{name}.{part}": getattr(matrix, part) for part in parts}


def read_matrix(read: Read, name: str, n: int, rows: int = 0) -> Matrix | None:
    for form, parts in _PARTS.items():
        if read(f"{name}.{parts[-1]}") is not None:
            arrays = tuple(np.asarray(read(f"{name}.{part}")) for part in parts)
            matrix = getattr(scipy.sparse, f"{form}_array")(arrays, shape=(rows or n, n))
            if form == "csr":
                matrix.check_format(full_check=True)
            return matrix
    return None


def read_pattern(read: Read, n: int) -> Pattern | None:
    if (offsets := read("stencil.offsets")) is not None:
        return Stencil(n, offsets.tolist(), np.asarray(read("stencil.dense_rows")).tolist())
    marks = read_matrix(read, "pattern", n)
    return None if marks is None else Graph(marks)


def size_of(fields: dict[str, Array], n: int) -> int:
    """That of the matrix. On a manifold it may be in a basis of fewer vectors than x has."""
    return int(fields.get("size", n))


def marks_of(fields: dict[str, Array], n: int) -> Matrix | None:
    """The stored pattern, in the variables of x. Those of one factor of a manifold go together."""
    if (pattern := read_pattern(fields.get, size := size_of(fields, n))) is None:
        return None
    if (members := fields.get("members")) is None:
        return pattern.marks().copy()
    factor_of = np.argsort(members, None) // members.shape[1]
    sums = scipy.sparse.kron(scipy.sparse.eye_array(len(members)), np.ones(size // len(members)))
    return scipy.sparse.csr_array(sums @ pattern.marks() @ sums.T != 0)[factor_of][:, factor_of]


def in_basis(solve: Solve | None, basis: Matrix | None) -> Solve | None:
    if solve is None or basis is None:
        return solve
    transpose = basis.T
    return lambda vector: basis @ solve(transpose @ vector)


def solver_of(fields: dict[str, Array], n: int) -> Solve | None:
    """Of the stored matrix, with the least shift that makes it definite."""
    size = size_of(fields, n)
    pattern, matrix = read_pattern(fields.get, size), read_matrix(fields.get, "matrix", size)
    if pattern is None or matrix is None:
        return None
    system, shift = System(matrix, pattern), None
    while not (solve := system.solver("superlu", system.diagonal(shift), None)):
        if (shift := next_shift(shift, None)) is None:
            break
    return in_basis(solve, read_matrix(fields.get, "basis", size, n))
