"""Seeded meshes and graphs with shuffled nodes. Each has an exact Hessian, and no given pattern."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.spatial
from scipy.optimize import Bounds

from .applied import Array
from .local import Local, _energy, _hessian, _incidence
from .missing import Missing


class _Elements:
    """A sum over elements of a function of their strains, which are linear in the unknowns.

    `unknowns[e]` lists those of element e, with -1 for a value that is fixed at zero, and
    `operators[e]` takes them to its strains.
    """

    def __init__(self, unknowns: Array, operators: Array, weights: Array) -> None:
        self.unknowns, self.operators, self.weights = unknowns, operators, weights
        self.n, (count, strains, width) = unknowns.max() + 1, operators.shape
        entries = (operators * (unknowns >= 0)[:, None]).swapaxes(0, 1).ravel()
        columns = np.tile(unknowns.clip(0).ravel(), strains)
        starts = np.arange(0, entries.size + 1, width)
        self.strains = scipy.sparse.csr_array((entries, columns, starts), (strains * count, self.n))
        self.strains.eliminate_zeros()

    @functools.cached_property
    def _layout(self) -> tuple[Array, Array, Array]:
        """The Hessian's place for each entry of each element's matrix, and its CSR indices."""
        rows, columns = self.unknowns[:, :, None], self.unknowns[:, None]
        keys = np.where((rows < 0) | (columns < 0), self.n**2, rows * self.n + columns)
        keys, places = np.unique(keys.ravel(), return_inverse=True)
        starts = np.searchsorted(keys, self.n * np.arange(self.n + 1))
        return places, (keys[: starts[-1]] % self.n).astype(np.int32), starts.astype(np.int32)

    def problem(self, density: Callable, tangent: Callable, load: Array) -> Local:
        """Both take a row for each strain. `density` returns values and first derivatives."""

        def strains(x: Array) -> Array:
            return (self.strains @ x).reshape(-1, self.weights.size)

        def objective(x: Array) -> tuple[float, Array]:
            values, stresses = density(strains(x))
            force = self.strains.T @ (self.weights * stresses).ravel()
            return self.weights @ values - load @ x, force - load

        def hessian(x: Array) -> Any:
            places, columns, starts = self._layout
            moduli = np.moveaxis(self.weights * tangent(strains(x)), -1, 0)
            matrices = self.operators.swapaxes(1, 2) @ moduli @ self.operators
            entries = np.bincount(places, matrices.ravel())[: columns.size]
            return scipy.sparse.csr_array((entries, columns.copy(), starts.copy()), (self.n,) * 2)

        return Local(objective, np.zeros(self.n), hessian=hessian)


def _triangles(rng: np.random.Generator, columns: int, rows: int) -> tuple[Array, Array]:
    """A rectangle of unit height. Its inner nodes are displaced, and its cells cut either way."""
    points = np.moveaxis(np.indices((columns, rows), float), 0, -1)
    points[1:-1, 1:-1] += rng.uniform(-0.2, 0.2, (columns - 2, rows - 2, 2))
    node = np.arange(columns * rows).reshape(columns, rows)
    cells = np.dstack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]]).reshape(-1, 4)
    cells = np.where(rng.random((len(cells), 1)) < 0.5, cells, np.roll(cells, 1, axis=1))
    return points.reshape(-1, 2) / (rows - 1), np.vstack([cells[:, :3], cells[:, [0, 2, 3]]])


def _linear_elements(points: Array, triangles: Array) -> tuple[Array, Array, Array]:
    """The gradients of the shape functions, the triangles' areas, and each node's share of area."""
    edges = points[triangles[:, 1:]] - points[triangles[:, :1]]
    areas = abs(np.linalg.det(edges)) / 2
    shares = np.bincount(triangles.ravel(), areas.repeat(3) / 3)
    return np.linalg.inv(edges) @ [[-1.0, 1, 0], [-1, 0, 1]], areas, shares


def _shuffled(rng: np.random.Generator, is_free: Array) -> tuple[Array, Array]:
    """The free nodes in a random order, and each node's place in it, or -1."""
    order, places = rng.permutation(np.flatnonzero(is_free)), np.full(is_free.size, -1)
    places[order] = np.arange(order.size)
    return order, places


def _membrane(side: int, seed: int) -> tuple[Local, Array]:
    """With the positions of its unknowns."""
    rng = np.random.default_rng(seed)
    points, triangles = _triangles(rng, side, side)
    gradients, areas, shares = _linear_elements(points, triangles)
    order, places = _shuffled(rng, np.all((points > 0) & (points < 1), axis=1))
    pressure = 3 + 4 * np.sin(7 * points[:, 0]) * np.cos(4 * points[:, 1])

    def density(slope: Array) -> tuple[Array, Array]:
        squared = 1 + slope[0] ** 2 + slope[1] ** 2
        stretch = np.sqrt(squared)
        return stretch + 0.1 * squared - 1.1, (1 / stretch + 0.2) * slope

    def tangent(slope: Array) -> Array:
        stretch = np.sqrt(1 + slope[0] ** 2 + slope[1] ** 2)
        return np.eye(2)[..., None] * (1 / stretch + 0.2) - slope * slope[:, None] / stretch**3

    # Without the factor `side`, the load on a node of a fine mesh would be near the tolerance.
    elements = _Elements(places[triangles], gradients, side * areas)
    return elements.problem(density, tangent, (side * shares * pressure)[order]), points[order]


def membrane(side: int = 120) -> Local:
    """A film with surface tension and some elasticity, under an uneven pressure."""
    return _membrane(side, 0)[0]


def ceiling(side: int = 80) -> Local:
    """An obstacle problem: the membrane is pressed against a corrugated ceiling."""
    problem, points = _membrane(side, 1)
    height = 0.1 + 0.03 * np.sin(11 * points[:, 0]) * np.sin(8 * points[:, 1])
    return problem._replace(bounds=Bounds(-np.inf, height))


def beam(length: int = 160, height: int = 17) -> Local:
    """A cantilever of St Venant-Kirchhoff material in plane strain, bent by its own weight."""
    rng, lame, shear = np.random.default_rng(2), 150.0, 100.0
    points, triangles = _triangles(rng, length, height)
    gradients, areas, shares = _linear_elements(points, triangles)
    order, places = _shuffled(rng, points[:, 0] > 0)
    unknowns = np.hstack([2 * places[triangles], 2 * places[triangles] + 1]).clip(-1)
    identity = np.eye(2)[..., None]

    def state(displacement_gradient: Array) -> tuple[Array, Array, Array]:
        """The deformation gradient, Green's strain and the second Piola-Kirchhoff stress."""
        deformation = identity + displacement_gradient.reshape(2, 2, -1)
        strain = (np.einsum("kie,kje->ije", deformation, deformation) - identity) / 2
        return deformation, strain, lame * np.trace(strain) * identity + 2 * shear * strain

    def density(displacement_gradient: Array) -> tuple[Array, Array]:
        deformation, strain, stress = state(displacement_gradient)
        first_piola = np.einsum("ike,kje->ije", deformation, stress)
        return np.sum(stress * strain, axis=(0, 1)) / 2, first_piola.reshape(4, -1)

    def tangent(displacement_gradient: Array) -> Array:
        deformation, _, stress = state(displacement_gradient)
        left = np.einsum("ime,kme->ike", deformation, deformation)
        moduli = np.einsum("ik,jle->ijkle", np.eye(2), stress)
        moduli += lame * np.einsum("ije,kle->ijkle", deformation, deformation)
        moduli += shear * np.einsum("ile,kje->ijkle", deformation, deformation)
        moduli += shear * np.einsum("ike,jl->ijkle", left, np.eye(2))
        return moduli.reshape(4, 4, -1)

    elements = _Elements(unknowns, np.kron(np.eye(2), gradients), height * areas)
    return elements.problem(density, tangent, np.outer(height * shares[order], [0, -0.02]).ravel())


def bracket(refinements: int = 5) -> Local:
    """An L-shaped plate that is heated and radiates, in scikit-fem's quadratic elements."""
    try:
        import skfem
        from skfem.models import laplace, mass, unit_load
    except ImportError as error:
        raise Missing("scikit-fem") from error
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(refinements), skfem.ElementTriP2())
    order = np.random.default_rng(3).permutation(basis.complement_dofs(basis.get_dofs()))
    stiffness = 100 * laplace.assemble(basis)[order][:, order]
    heat, area = 2000 * unit_load.assemble(basis)[order], mass.assemble(basis).diagonal()[order]

    def terms(x: Array) -> tuple[Array, Array]:
        radiated = 500 * area * x * x * x
        return (radiated / 4 - heat) * x, radiated - heat

    hessian = _hessian(stiffness, lambda x: 1500 * area * x * x)
    return Local(_energy(stiffness, terms), np.zeros(order.size), hessian=hessian)


def survey(n: int = 8000) -> Local:
    """A robust fit of heights to differences between near stations, some of them blunders."""
    rng = np.random.default_rng(4)
    stations = rng.random((n, 2)) * [4, 1]
    near = scipy.spatial.KDTree(stations).query(stations, 7)[1]
    pairs = np.column_stack([near[:, :1].repeat(6), near[:, 1:].ravel()])
    ends = np.unique(np.sort(pairs, axis=1), axis=0)
    heights = np.sin(2 * stations[:, 0]) * stations[:, 1]
    seen = _incidence(ends, n) @ heights + 0.03 * rng.standard_t(2, len(ends))

    def density(difference: Array) -> tuple[Array, Array]:
        size = np.sqrt(0.01 + (difference - seen) ** 2)
        return size[0], (difference - seen) / size

    def tangent(difference: Array) -> Array:
        return 0.01 / (0.01 + (difference[None] - seen) ** 2) ** 1.5

    places = _shuffled(rng, np.arange(n) > 0)[1]  # the first station is the datum
    signs = np.tile([1.0, -1], (len(ends), 1, 1))
    elements = _Elements(places[ends], signs, rng.uniform(0.3, 3, len(ends)))
    return elements.problem(density, tangent, np.zeros(n - 1))


def lagoon(side: int = 150) -> Local:
    """A screened potential (Poisson-Boltzmann) on the cells of a grid that a mask leaves."""
    rng = np.random.default_rng(5)
    depth, charge = scipy.ndimage.gaussian_filter(rng.normal(size=(2, side, side)), (0, 5, 5))
    cells = rng.permutation(np.argwhere(depth > np.quantile(depth, 0.3)))
    ends = scipy.spatial.KDTree(cells).query_pairs(1.1, output_type="ndarray")
    drops, source = _incidence(ends, len(cells)), charge[tuple(cells.T)]
    stiffness = 10 * drops.T @ drops + 0.005 * scipy.sparse.eye(len(cells))

    def terms(x: Array) -> tuple[Array, Array]:
        return 0.005 * np.cosh(x) - source * x, 0.005 * np.sinh(x) - source

    hessian = _hessian(stiffness, lambda x: 0.005 * np.cosh(x))
    return Local(_energy(stiffness, terms), np.zeros(len(cells)), hessian=hessian)


MESHES: dict[str, Callable[[], Local]] = {
    make.__name__: make for make in (lagoon, membrane, ceiling, beam, bracket, survey)
}
