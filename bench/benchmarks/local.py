"""Large problems in which each variable meets a few others, on seeded, synthetic data."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.spatial
from scipy.optimize import Bounds

from .applied import Array, Objective


class Local(NamedTuple):
    objective: Objective
    x0: Array
    bounds: Any = None
    pattern: Any = None
    hessian: Callable[[Array], Any] | None = None  # exact, in CSR form, with a fixed pattern


def _differences(n: int, order: int = 1, clamped: bool = True) -> Any:
    """Clamped, there are zeros beyond both ends."""
    weights = [[-1.0, 1], [1.0, -2, 1]][order - 1]
    shape, first = ((n + order, n), -order) if clamped else ((n - order, n), 0)
    return scipy.sparse.diags(weights, range(first, first + order + 1), shape, "csr")


def _slopes(*sides: int) -> Any:
    """Along each axis of a grid that is clamped all round."""
    blocks = []
    for axis, side in enumerate(sides):
        before, after = (
            scipy.sparse.eye(int(np.prod(s))) for s in (sides[:axis], sides[axis + 1 :])
        )
        blocks.append(scipy.sparse.kron(scipy.sparse.kron(before, _differences(side)), after))
    return scipy.sparse.vstack(blocks, "csr")


def _energy(stiffness: Any, terms: Callable[[Array], tuple[Array, Array]]) -> Objective:
    """x.Kx / 2, and a function of each variable."""
    stiffness = scipy.sparse.csr_array(stiffness)

    def objective(x: Array) -> tuple[float, Array]:
        force, (values, slopes) = stiffness @ x, terms(x)
        return x @ force / 2 + values.sum(), force + slopes

    return objective


def _hessian(stiffness: Any, curvatures: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """Of `_energy`, given the second derivative of the function of each variable."""
    stiffness = scipy.sparse.csr_array(stiffness, copy=True)
    stiffness.sum_duplicates()
    diagonal = np.flatnonzero(np.equal(*stiffness.tocoo().coords))

    def hessian(x: Array) -> Any:
        matrix = stiffness.copy()
        matrix.data[diagonal] += curvatures(x)
        return matrix

    return hessian


def robust_smoother(n: int = 4000) -> Local:
    """A smoothing spline through readings with outliers."""
    seen = np.sin(np.linspace(0, 20, n)) + 0.2 * np.random.default_rng(0).standard_t(2, n)
    bend = _differences(n, 2, clamped=False)

    def terms(x: Array) -> tuple[Array, Array]:
        size = np.sqrt(0.1 + (x - seen) ** 2)
        return size, (x - seen) / size

    stiffness = 1e4 * bend.T @ bend
    hessian = _hessian(stiffness, lambda x: 0.1 / (0.1 + (x - seen) ** 2) ** 1.5)
    return Local(_energy(stiffness, terms), np.zeros(n), hessian=hessian)


def contact(n: int = 1500) -> Local:
    """A rail on springs, pressed onto rough ground."""
    bend, ground = _differences(n, 2), -1 + 0.4 * np.sin(np.linspace(0, 17, n)) ** 3
    stiffness = 3e3 * bend.T @ bend
    rail = _energy(stiffness, lambda x: (0.005 * x * x + 0.01 * x, 0.01 * x + 0.01))
    return Local(
        rail, np.zeros(n), Bounds(ground, np.inf), hessian=_hessian(stiffness, lambda x: 0.01)
    )


def pendulums(n: int = 3000) -> Local:
    """A closed ring of them, joined by torsion springs."""
    twist = scipy.sparse.diags([-1.0, 1, 1], [0, 1, 1 - n], (n, n))
    torque = 0.8 * np.sin(np.linspace(0, 2 * np.pi, n, endpoint=False))
    stiffness = 1e4 * twist.T @ twist
    ring = _energy(stiffness, lambda x: (-np.cos(x) - torque * x, np.sin(x) - torque))
    return Local(ring, np.zeros(n), hessian=_hessian(stiffness, np.cos))


def volatility(n: int = 5000) -> Local:
    """A slowly drifting log-variance, and one mean that meets all the readings."""
    rng, drift = np.random.default_rng(1), _differences(n, 1, clamped=False)
    seen = 0.3 + np.exp(np.cumsum(rng.normal(0, 0.01, n)) / 2) * rng.normal(size=n)

    def objective(x: Array) -> tuple[float, Array]:
        level, error = x[:-1], seen - x[-1]
        change, scaled = drift @ level, error * np.exp(-level)
        f = 5e3 * change @ change + (level.sum() + scaled @ error) / 2
        return f, np.append(1e4 * (drift.T @ change) + (1 - scaled * error) / 2, -scaled.sum())

    return Local(objective, np.zeros(n + 1))


def steering(n: int = 1000) -> Local:
    """Optimal control of a pendulum by a penalty: all the angles, then all the speeds."""
    step, ahead = 10 / n, _differences(n)[:-1]

    def objective(x: Array) -> tuple[float, Array]:
        angle, speed = x.reshape(2, n)
        slip, torque = ahead @ angle / step - speed, ahead @ speed / step + np.sin(angle)
        f = step * (100 * slip @ slip + torque @ torque + np.sum((angle - 1) ** 2)) / 2
        of_angle = 100 * ahead.T @ slip / step + torque * np.cos(angle) + angle - 1
        return f, step * np.append(of_angle, ahead.T @ torque / step - 100 * slip)

    return Local(objective, np.zeros(2 * n))


def combustion(side: int = 200) -> Local:
    """Bratu's problem on a square."""
    slopes, heat = _slopes(side, side), 6 / (side + 1) ** 2
    stiffness = side * slopes.T @ slopes
    plate = _energy(stiffness, lambda x: (-side * heat * np.exp(x),) * 2)
    hessian = _hessian(stiffness, lambda x: -side * heat * np.exp(x))
    return Local(plate, np.zeros(side * side), hessian=hessian)


def truss(length: int = 300, height: int = 5) -> Local:
    """A braced cantilever that sags, with two values at each node."""
    nodes = np.indices((length + 1, height)).reshape(2, -1).T.astype(float)
    ends = scipy.spatial.KDTree(nodes).query_pairs(1.5, output_type="ndarray")
    bars = _incidence(ends, len(nodes))
    rest = np.linalg.norm(bars @ nodes, axis=1)

    def objective(x: Array) -> tuple[float, Array]:
        apart = bars @ (nodes + np.vstack([np.zeros((height, 2)), x.reshape(-1, 2)]))
        size = np.linalg.norm(apart, axis=1)
        force = 1e4 * (bars.T @ (apart * (1 - rest / size)[:, None]))[height:] + [0, 1e-4]
        return 5e3 * np.sum((size - rest) ** 2) + 1e-4 * x[1::2].sum(), force.ravel()

    return Local(objective, np.zeros(2 * length * height))


def _incidence(ends: Array, n: int) -> Any:
    signs, starts = np.tile([1.0, -1], len(ends)), np.arange(0, ends.size + 1, 2)
    return scipy.sparse.csr_array((signs, ends.ravel(), starts), (len(ends), n))


def pipes(n: int = 6000) -> Local:
    """Pressures in a network that joins each junction to those near it, given its pattern."""
    rng = np.random.default_rng(2)
    places = rng.random((n, 2))
    near = scipy.spatial.KDTree(places).query(places, 6)[1]
    drops = _incidence(np.column_stack([near[:, :1].repeat(5), near[:, 1:].ravel()]), n)
    network = drops.T @ scipy.sparse.diags(10 ** rng.uniform(-1, 1, 5 * n)) @ drops
    demand = 0.01 * np.sin(5 * places[:, 0])
    flow = _energy(network, lambda x: (1e-3 * np.cosh(x) - demand * x, 1e-3 * np.sinh(x) - demand))
    hessian = _hessian(network, lambda x: 1e-3 * np.cosh(x))
    return Local(flow, np.zeros(n), pattern=network, hessian=hessian)


def cube(side: int = 24) -> Local:
    """A short run, in which structure would not pay."""
    slopes = _slopes(side, side, side)
    stiffness = slopes.T @ slopes
    solid = _energy(stiffness, lambda x: (x**4 / 4 - x, x**3 - 1))
    return Local(solid, np.zeros(side**3), hessian=_hessian(stiffness, lambda x: 3 * x * x))


LOCAL: dict[str, Callable[[], Local]] = {
    make.__name__: make
    for make in (
        robust_smoother, contact, pendulums, volatility, steering, combustion, truss, pipes, cube,
    )
}  # fmt: skip
