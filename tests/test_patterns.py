"""Patterns that are found, and entries that are measured, against exact Hessians."""

import numpy as np
import pytest
import scipy.sparse as sp
from hessians import Energy, Springs, answered, grid, line, mesh, ring
from scipy.sparse.linalg import splu
from support import Recorded

from cgfast._sparse import detection, differences, multigrid
from cgfast._sparse.patterns import Graph, Stencil
from cgfast._sparse.site import Site


def site_of(fun, x, box=None):
    return Site(x, fun(x)[1], box, 0)


@pytest.mark.parametrize(
    "matrix", [line(600, 2), ring(2000), sp.kron(grid(30, 8), np.eye(3) + 0.2), mesh(20)],
    ids=["beam", "ring", "nodes", "mesh"],
)  # fmt: skip
def test_the_entries_are_the_hessians(matrix):
    fun, entries = Energy(matrix, 0.1), sp.coo_array(matrix)
    x = np.random.default_rng(1).normal(size=fun.x0.size)
    offsets = sorted(set(abs(entries.row - entries.col).tolist()))
    for pattern in (Graph(matrix), Stencil(x.size, offsets, [])):
        measured = answered(differences.measure(pattern, site_of(fun, x)), fun)
        assert abs(sp.csr_array(measured) - fun.hessian(x)).max() < 1e-5


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n", [1000, 20_000])
def test_a_random_graph_is_found_in_as_many_calls_at_any_size(n, seed):
    fun = Recorded(springs := Springs(n, seed))
    found, exact = (
        answered(detection.detect(site_of(fun, springs.x), 7, 300), fun),
        springs.hessian(springs.x),
    )
    assert (exact.astype(bool) > found.marks).nnz == 0 and found.marks.nnz < 1.01 * exact.nnz
    assert abs(found.matrix - exact).max() < 1e-4 and len(fun.points) < 100


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind", [{"decades": 8}, {"dense_rows": 3}, {"noise": 1e-13}], ids=["faint", "dense", "noisy"]
)
def test_a_harder_graph_lacks_only_faint_entries(kind, seed):
    springs = Springs(1500, seed, **kind)
    exact = springs.hessian(springs.x)
    found = answered(detection.detect(site_of(springs, springs.x), 8, 400), springs)
    assert (exact - exact * found.marks).min() > -0.1
    assert found.marks.nnz < 3 * exact.nnz


def test_a_search_that_will_not_end_is_given_up_early():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(600, 600))
    fun = Recorded(lambda x: (0, (matrix + matrix.T) @ x))
    assert answered(detection.detect(site_of(fun, rng.normal(size=600)), 6, 10**6), fun) is None
    assert len(fun.points) < 100


def test_the_search_stays_in_the_box():
    fun = Recorded(springs := Springs(1000, 0))
    x, box = springs.x.clip(-0.3, 0.3), (np.array([-0.3]), np.array([0.3]))
    found = answered(detection.detect(site_of(fun, x, box), 7, 300), fun)
    assert abs(found.matrix - springs.hessian(x)).max() < 1e-4
    assert np.abs(fun.points).max() == 0.3


@pytest.mark.parametrize("matrix", [mesh(50), grid(12, 12, 12)], ids=["plane", "solid"])
def test_the_size_of_a_factor_is_foreseen(matrix):
    factor = splu(sp.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    assert Graph(matrix).factor.entries == pytest.approx(factor.L.nnz / matrix.shape[0], rel=0.3)


@pytest.mark.parametrize("by_node", [True, False])
def test_multigrid_keeps_the_fields_of_elasticity_apart(by_node):
    slope = sp.diags([-1.0, 1], [-1, 0], (60, 60))
    slopes = sp.kron(slope, abs(slope) / 2), sp.kron(abs(slope) / 2, slope)
    joined = sp.kron if by_node else lambda a, b: sp.kron(b, a)
    divergence = joined(slopes[0], [[1, 0]]) + joined(slopes[1], [[0, 1]])
    shear = joined(sp.kronsum(slope.T @ slope, slope.T @ slope), sp.eye(2))
    matrix = multigrid.with_short_indices(shear + 2 * divergence.T @ divergence)
    cycle = sp.linalg.LinearOperator(matrix.shape, multigrid.v_cycle(matrix), dtype=float)
    assert sp.linalg.cg(matrix, np.ones(7200), rtol=1e-8, maxiter=35, M=cycle)[1] == 0
