"""Each fused pass against NumPy, on every instruction set that this processor runs."""

import numpy as np
import pytest
from support import assert_same_bits, bowl, centre

import cgfast
from cgfast import problems
from cgfast._core import engine
from cgfast._core.parts import PASSES, SinglePass

AROUND_THE_WIDTHS = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65]
IN_PARTS = [40_001]
SCALARS = {
    "reach": 0.7, "share": 1.3, "step": 0.4, "b": 0.6, "c": -0.2, "y_scale": 1.9,
    "learn_y": 0.01, "learn_d": 0.002, "of_source": -0.8,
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


# Each of these returns the vectors that the pass writes, and its reductions.
def survey(p):
    return {}, {"max_g": abs(p.g).max(), "max_x": abs(p.x).max(), "gg": p.g @ p.g}


def of_any_probe(p):
    g, y = p.trial_g, p.trial_g - p.g
    return g, y, {"max_g": abs(g).max(), "gd": g @ p.d, "dd": p.d @ p.d, "yy": y @ y}


def probe(p):
    g, y, sums = of_any_probe(p)
    return {}, sums | {"gg": g @ g, "gy": g @ y, "g0y": p.g @ y}


def move(p):
    _, g, y, written = arrive(p)
    return written | {"y": p.y_scale * y}, {"max_g": abs(g).max()}


def turn(p):
    x, g, y, written = arrive(p)
    d = -g + p.b * p.d + p.c * y
    sums = {"max_g": abs(g).max(), "gd": g @ d, "gg": g @ g}
    return written | {"d": d, "next_trial": x + p.step * d}, sums


def probe_pairs(p):
    g, y, sums = of_any_probe(p)
    if "diagonal" in p:
        sums |= {"ydy": y @ (p.diagonal * y), "dbd": p.d @ (p.d / p.diagonal)}
    return {}, sums | {"dots": p.vectors @ g}


def absorb(p):
    _, g, y, written = arrive(p)
    written.pop("new_x", None)
    y = p.y_scale * y
    r, sums = g + p.weights[: len(p.vectors) + 1] @ [y, *p.vectors], {}
    if "diagonal" in p:
        inverse = 1 / p.diagonal
        diagonal = 1 / (inverse + p.learn_y * y**2 - p.learn_d * (inverse * p.d) ** 2)
        written["diagonal"] = diagonal
        if not p.in_shadow:
            sums["new_ydy"], r = y @ (diagonal * y), diagonal * r
    sums |= {"max_g": abs(g).max(), "gg": g @ g, "gr": g @ r, "dots": np.array([y, *p.vectors]) @ r}
    return written | {"y": y, "out": r}, sums


def assemble(p):
    x, _, _, written = arrive(p)
    written.pop("new_g", None)
    d = p.of_source * p.source + p.weights[: len(p.vectors) + 1] @ [p.d, *p.vectors]
    return written | {"out": d, "next_trial": x + p.step * d}, {}


def combine(p):
    return {"out": p.weights[: len(p.vectors)] @ p.vectors}, {}


def dots(p):
    return {}, {"dots": p.vectors @ p.source}


def weigh(p):
    return {"out": p.diagonal * p.source}, {}


def multiply(p):
    return {"out": p.vectors @ p.source}, {"dots": [p.source @ p.vectors @ p.source]}


def update(p):
    w, u, cross = p["update"], p.source, np.outer(p.d, p.source)
    h = w["size"] * p.vectors + w["dd"] * np.outer(p.d, p.d) + w["du"] * (cross + cross.T)
    h += w["uu"] * np.outer(u, u)
    blocks = np.arange(len(h)) // 8
    kept = np.where(blocks[:, None] >= blocks, h, p.vectors)  # the lower triangle, in whole blocks
    return dict(enumerate(kept)) | {"out": -h @ p.g}, {
        "gd": -p.g @ h @ p.g,
        "dd": p.g @ h @ h @ p.g,
    }


def arguments(name, n, dtype, count, predicted):
    rng = np.random.default_rng(n)

    def draw(*shape):
        return rng.standard_normal(shape).astype(dtype).astype(float)

    p = Arguments(SCALARS, predicted=predicted, streaming=count == 2, weights=draw(count + 4))
    p |= {key: draw(n) for key in ("x", "g", "d", "y", "trial_x", "trial_g", "source")}
    p["in_shadow"] = n % 3 == 0
    p["update"] = dict(zip(("size", "dd", "du", "uu"), draw(4), strict=True))
    p["vectors"] = draw(count + (name == "combine"), n)
    if name in ("multiply", "update"):
        p["vectors"] = np.triu(half := draw(n, n)) + np.triu(half, 1).T
    if name == "weigh" or count != 3:
        p["diagonal"] = np.exp(draw(n) / 4).astype(dtype).astype(float)
    return p


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
@pytest.mark.parametrize("name", PASSES)
def test_pass_matches_numpy(name, instruction_set, dtype):
    tolerance = 200 * float(np.finfo(dtype).eps)
    for n in AROUND_THE_WIDTHS + IN_PARTS * (name not in ("multiply", "update")):
        for count, predicted in [(0, True), (1, False), (2, True), (3, False), (14, True)]:
            p = arguments(name, n, dtype, count, predicted)
            written, sums = globals()[name](p)
            single = SinglePass(name, instruction_set, n, dtype, dict(p), 2)
            before = {key: array.copy() for key, array in single.arrays.items()}
            found = single.run()
            for key, array in single.arrays.items():
                expected = written.get(key, before[key])
                np.testing.assert_allclose(array, expected, tolerance, tolerance, err_msg=key)
            for key, expected in sums.items():
                value = found[key][: len(expected)] if key == "dots" else found[key]
                assert value == pytest.approx(expected, tolerance, tolerance * n), key


@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_element_shows_in_the_slope_wherever_it_is(instruction_set, bad):
    for position in range(19):
        given = {"trial_g": np.where(np.arange(19) == position, bad, 1), "d": np.zeros(19)}
        assert np.isnan(SinglePass("probe", instruction_set, 19, float, given, 1).run()["gd"])


@pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])
@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
def test_whole_solves_on_each_instruction_set(instruction_set, method):
    engine.use_instruction_sets([instruction_set])
    try:
        result = cgfast.minimize(bowl, np.zeros(37), jac=True, method=method, gtol=1e-9)
    finally:
        engine.use_instruction_sets()
    np.testing.assert_allclose(result.x, centre(37), atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_blas_calls_are_split_at_the_longest_length(dtype):
    """The long vector is copied by BLAS, and in float64 the huge gradient is scaled by it."""
    problem, scale = problems.scalable("springs", 20_000), 2.0 ** (400 * (dtype is np.float64))

    def solve():
        fun = lambda x: tuple(scale * part for part in problem.fun(x))  # noqa: E731
        return cgfast.minimize(fun, problem.x0, jac=True, gtol=1e-3 * scale, dtype=dtype)

    whole = solve()
    engine.set_longest_blas_call(777)
    try:
        split = solve()
    finally:
        engine.set_longest_blas_call()
    assert_same_bits(split, whole)
    np.testing.assert_allclose(split.x, 1, atol=1e-3)
