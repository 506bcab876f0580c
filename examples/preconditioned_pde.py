"""Solve -laplacian(u) + u^3 = 50 on a square, with the Laplacian as the preconditioner."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import factorized

import cgfast

SIDE = 100
line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(SIDE, SIDE)) * (SIDE + 1) ** 2
laplacian = sparse.kronsum(line, line).tocsc()


def energy(u):
    pull = laplacian @ u
    return u @ pull / 2 + np.sum(u**4 / 4 - 50 * u), pull + u**3 - 50


plain = cgfast.minimize(energy, np.zeros(SIDE**2), jac=True, structure=False)
helped = cgfast.minimize(energy, np.zeros(SIDE**2), jac=True, precondition=factorized(laplacian))
print(f"{plain.nfev} calls without the preconditioner, {helped.nfev} with it")
assert plain.success and helped.success and 5 * helped.nfev <= plain.nfev
