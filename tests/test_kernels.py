"""Each fused pass against NumPy, on every instruction set that this processor runs."""

import numpy as np
import pytest
from support import assert_same_bits, bowl, centre

import cgfast
from cgfast import problems
from cgfast._core import blas, vectors
from cgfast._core.bare import PASSES, BarePass

AROUND_THE_WIDTHS = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65]
IN_PARTS = [40_001]
SCALARS = {
    "reach": 0.7, "share": 1.3, "step": 0.4, "b": 0.6, "c": -0.2, "y_scale": 1.9,
    "gain_y": 0.01, "gain_d": 0.002,
}  # fmt: skip


class Arguments(dict):
    __getattr__ = dict.__getitem__


def arrive(p):
    """The new point, the change in the gradient, and the vectors that only a prediction writes."""
    y = p.trial_g - p.g
    if not p.predicted:
        return p.trial_x, p.trial_g, y, {}
    x, g = p.x + p.reach * p.d, p.g + p.share * y
    return x, g, y, {"new_x": x, "new_g": g}


# Each of these returns the vectors that the pass writes, and its reductions by position.
def survey(p):
    return {}, {0: abs(p.g).max(), 1: abs(p.x).max(), 4: p.g @ p.g}


def probe(p):
    g, y = p.trial_g, p.trial_g - p.g
    return {}, {0: abs(g).max(), 2: g @ p.d, 3: p.d @ p.d, 4: g @ g, 5: y @ y, 6: g @ y, 7: p.g @ y}


def move(p):
    _, g, y, written = arrive(p)
    return written | {"y": p.y_scale * y}, {0: abs(g).max()}


def turn(p):
    x, g, y, written = arrive(p)
    d = -g + p.b * p.d + p.c * y
    return written | {"d": d, "next_trial": x + p.step * d}, {0: abs(g).max(), 2: g @ d, 4: g @ g}


def probe_pairs(p):
    g, y = p.trial_g, p.trial_g - p.g
    sums = {0: abs(g).max(), 2: g @ p.d, 3: p.d @ p.d, 5: y @ y}
    if "diagonal" in p:
        sums |= {4: y @ (p.diagonal * y), 6: p.d @ (p.d / p.diagonal)}
    return {}, sums | {7 + k: g @ s for k, s in enumerate(p.vectors)}


def absorb(p):
    _, g, y, written = arrive(p)
    written.pop("new_x", None)
    y = p.y_scale * y
    r, sums = g + p.weights[: len(p.vectors) + 1] @ [y, *p.vectors], {}
    if "diagonal" in p:
        inverse = 1 / p.diagonal
        diagonal = 1 / (inverse + p.gain_y * y**2 - p.gain_d * (inverse * p.d) ** 2)
        written["diagonal"], sums[3], r = diagonal, y @ (diagonal * y), diagonal * r
    sums |= {0: abs(g).max(), 2: g @ r} | {4 + k: v @ r for k, v in enumerate([y, *p.vectors])}
    return written | {"y": y, "out": r}, sums


def assemble(p):
    x, _, _, written = arrive(p)
    written.pop("new_g", None)
    d = p.weights[: len(p.vectors) + 2] @ [p.g, p.d, *p.vectors]
    return written | {"out": d, "next_trial": x + p.step * d}, {}


def combine(p):
    return {"out": p.weights[: len(p.vectors)] @ p.vectors}, {}


def dots(p):
    return {}, {2 + k: p.g @ v for k, v in enumerate(p.vectors)}


def weigh(p):
    return {"out": p.diagonal * p.g}, {}


def multiply(p):
    return {"out": p.vectors @ p.y}, {2: p.y @ p.vectors @ p.y}


def update(p):
    w, cross = p.weights, np.outer(p.d, p.y)
    h = w[0] * p.vectors + w[1] * np.outer(p.d, p.d) + w[2] * (cross + cross.T)
    h += w[3] * np.outer(p.y, p.y)
    blocks = np.arange(len(h)) // 8
    kept = np.where(blocks[:, None] >= blocks, h, p.vectors)  # the lower triangle, in whole blocks
    return dict(enumerate(kept)) | {"out": -h @ p.g}, {2: -p.g @ h @ p.g}


def arguments(name, n, dtype, count, predicted):
    rng = np.random.default_rng(n)

    def draw(*shape):
        return rng.standard_normal(shape).astype(dtype).astype(float)

    p = Arguments(SCALARS, predicted=predicted, streaming=count == 2, weights=draw(count + 4))
    p |= {key: draw(n) for key in ("x", "g", "d", "y", "trial_x", "trial_g")}
    p["vectors"] = draw(count + (name == "combine"), n)
    if name in ("multiply", "update"):
        p["vectors"] = np.triu(half := draw(n, n)) + np.triu(half, 1).T
    if name == "weigh" or count != 3:
        p["diagonal"] = np.exp(draw(n) / 4).astype(dtype).astype(float)
    return p


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("instruction_set", vectors.INSTRUCTION_SETS)
@pytest.mark.parametrize("name", PASSES)
def test_pass_matches_numpy(name, instruction_set, dtype):
    tolerance = 200 * float(np.finfo(dtype).eps)
    for n in AROUND_THE_WIDTHS + IN_PARTS * (name not in ("multiply", "update")):
        for count, predicted in [(0, True), (1, False), (2, True), (3, False), (14, True)]:
            p = arguments(name, n, dtype, count, predicted)
            written, sums = globals()[name](p)
            bare = BarePass(name, instruction_set, n, dtype, dict(p), 2)
            before = {key: array.copy() for key, array in bare.arrays.items()}
            found = bare.run(max(sums, default=-1) + 1)
            for key, array in bare.arrays.items():
                expected = written.get(key, before[key])
                np.testing.assert_allclose(array, expected, tolerance, tolerance, err_msg=key)
            for position, expected in sums.items():
                assert found[position] == pytest.approx(expected, tolerance, tolerance * n)


@pytest.mark.parametrize("instruction_set", vectors.INSTRUCTION_SETS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_element_shows_in_the_slope_wherever_it_is(instruction_set, bad):
    for position in range(19):
        given = {"trial_g": np.where(np.arange(19) == position, bad, 1), "d": np.zeros(19)}
        assert np.isnan(BarePass("probe", instruction_set, 19, float, given, 1).run(3)[2])


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])
@pytest.mark.parametrize("instruction_set", vectors.INSTRUCTION_SETS)
def test_whole_solves_on_each_instruction_set(instruction_set, method):
    vectors.use_instruction_sets([instruction_set])
    try:
        result = cgfast.minimize(bowl, np.zeros(37), jac=True, method=method, gtol=1e-9)
    finally:
        vectors.use_instruction_sets()
    np.testing.assert_allclose(result.x, centre(37), atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_blas_calls_are_split_at_the_longest_length(dtype):
    """The long vector is copied by BLAS, and in float64 the huge gradient is scaled by it."""
    problem, scale = problems.scalable("springs", 20_000), 2.0 ** (400 * (dtype is np.float64))

    def solve():
        fun = lambda x: tuple(scale * part for part in problem.fun(x))  # noqa: E731
        return cgfast.minimize(fun, problem.x0, jac=True, gtol=1e-3 * scale, dtype=dtype)

    whole = solve()
    blas.set_longest(777)
    try:
        split = solve()
    finally:
        blas.set_longest()
    assert_same_bits(split, whole)
    np.testing.assert_allclose(split.x, 1, atol=1e-3)
