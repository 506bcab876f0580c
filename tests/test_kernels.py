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
    "learn_y": 0.01, "learn_d": 0.002, "of_source": -0.8, "a": 1.1,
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
def norms(p):
    return {}, {"max_g": abs(p.g).max(), "max_x": abs(p.x).max(), "gg": p.g @ p.g}


def common_sums(p):
    g, y = p.trial_g, p.trial_g - p.g
    return g, y, {"max_g": abs(g).max(), "gd": g @ p.d, "dd": p.d @ p.d, "yy": y @ y}


def products(p):
    g, y, sums = common_sums(p)
    return {}, sums | {"gg": g @ g, "gy": g @ y, "g0y": p.g @ y}


def move(p):
    _, g, y, written = arrive(p)
    return written | {"y": p.y_scale * y}, {"max_g": abs(g).max()}


def cg_update(p):
    x, g, y, written = arrive(p)
    d = -p.a * g + p.b * p.d + p.c * y
    sums = {"max_g": abs(g).max(), "gd": g @ d, "gg": g @ g}
    return written | {"d": d, "next_trial": x + p.step * d}, sums


def pair_products(p):
    g, y, sums = common_sums(p)
    if "diagonal" in p:
        sums |= {"ydy": y @ (p.diagonal * y), "dbd": p.d @ (p.d / p.diagonal)}
    return {}, sums | {"dots": p.vectors @ g}


def first_loop(p):
    _, g, y, written = arrive(p)
    written.pop("new_x", None)
    y = p.y_scale * y
    r, sums = g + p.weights[: len(p.vectors) + 1] @ [y, *p.vectors], {}
    if "diagonal" in p:
        inverse = 1 / p.diagonal
        diagonal = 1 / (inverse + p.learn_y * y**2 - p.learn_d * (inverse * p.d) ** 2)
        written["diagonal"] = diagonal
        if not p.update_only:
            sums["new_ydy"], r = y @ (diagonal * y), diagonal * r
    sums |= {"max_g": abs(g).max(), "gg": g @ g, "gr": g @ r, "dots": np.array([y, *p.vectors]) @ r}
    return written | {"y": y, "out": r}, sums


def second_loop(p):
    x, _, _, written = arrive(p)
    written.pop("new_g", None)
    d = p.of_source * p.source + p.weights[: len(p.vectors) + 1] @ [p.d, *p.vectors]
    return written | {"out": d, "next_trial": x + p.step * d}, {}


def combine(p):
    return {"out": p.weights[: len(p.vectors)] @ p.vectors}, {}


def dots(p):
    return {}, {"dots": p.vectors @ p.source}


def hadamard(p):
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


def projected(p, x, g):
    return np.where(((x <= p.low) & (g > 0)) | ((x >= p.high) & (g < 0)), 0, g)


def confined(p, x, g, d):
    stays = ((x <= p.low) & ((g >= 0) | (d < 0))) | ((x >= p.high) & ((g <= 0) | (d > 0)))
    return np.where(stays, 0, d)


def clipped(p, x):
    return np.clip(x, p.low, p.high)


def project(p):
    return {"out": projected(p, p.x, p.g)}, {}


def confine(p):
    d = confined(p, p.x, p.g, p.d)
    return {"d": d}, {"gd": p.g @ d, "dd": d @ d}


def clip(p):
    return {"out": clipped(p, p.x + p.step * p.d)}, {}


def along_the_chord(p):
    """The arguments with which a pass would see, without a box, what it sees in this one."""
    g = projected(p, p.trial_x, p.trial_g)
    y = np.where((p.d == 0) & (g == 0), 0, p.trial_g - p.g)
    chord = np.where(is_stopped(p), (p.trial_x - p.x) / p.trial_step, p.d)
    return Arguments(p, g=g - y, trial_g=g, d=chord)


def is_stopped(p):
    return np.where(p.d < 0, p.trial_x == p.low, p.trial_x == p.high)


def boxed_sums(p, seen):
    return {
        "clipped": abs(p.trial_x - (p.x + p.trial_step * p.d)).max(),
        "path_gd": p.trial_g @ np.where(is_stopped(p), 0, p.d),
        "whole_g0d": p.g @ seen.d,
        "whole_gd": p.trial_g @ seen.d,
    }


def arrive_in_a_box(p, seen, written):
    """Correct the new point among the vectors written, and return it with its whole gradient."""
    x, g = p.trial_x, p.trial_g
    if "new_x" in written:
        x = written["new_x"] = clipped(p, written["new_x"])
    if "new_g" in written:
        g = written["new_g"] = p.trial_g + (p.share - 1) * (seen.trial_g - seen.g)
    return x, g


def aim_in_a_box(p, x, g, d):
    d = confined(p, x, g, d)
    return d, clipped(p, x + p.step * d)


def boxed_norms(p):
    return norms(Arguments(p, g=projected(p, p.x, p.g)))


def boxed_products(p):
    seen = along_the_chord(p)
    return {}, products(seen)[1] | boxed_sums(p, seen) | {"g0y": p.g @ (seen.trial_g - seen.g)}


def boxed_pair_products(p):
    seen = along_the_chord(p)
    dots = np.append(p.vectors @ seen.trial_g, p.vectors @ (seen.trial_g - seen.g))
    return {}, pair_products(seen)[1] | boxed_sums(p, seen) | {"dots": dots}


def boxed_move(p, unboxed=move):
    written, sums = unboxed(seen := along_the_chord(p))
    arrive_in_a_box(p, seen, written)
    return written | {"d": seen.d if p.projected else p.d}, sums


def boxed_first_loop(p):
    return boxed_move(p, first_loop)


def boxed_cg_update(p):
    written, sums = cg_update(seen := along_the_chord(p))
    d, trial = aim_in_a_box(p, *arrive_in_a_box(p, seen, written), written["d"])
    return written | {"d": d, "next_trial": trial}, sums | {"gd": arrive(seen)[1] @ d}


def boxed_second_loop(p):
    """FIRST_LOOP has already stored the chord and the new gradient."""
    written, _ = second_loop(p)
    x, _ = arrive_in_a_box(p, p, written)
    d, trial = aim_in_a_box(p, x, p.new_g, written["out"])
    return written | {"out": d, "next_trial": trial}, {"gd": p.new_g @ d}


ONLY_BOXED = {"project": project, "confine": confine, "clip": clip}
BOXED = ONLY_BOXED | {
    name: globals()[f"boxed_{name}"] for name in PASSES[: PASSES.index("combine")]
}


def enclose(p, dtype, has_line):
    """Add a box in which each side of each variable is touched, near or absent."""
    rng, n = np.random.default_rng(p.x.size), p.x.size
    below, above = rng.choice([0, 0.25, np.inf], (2, n))
    p["low"], p["high"] = (side.astype(dtype).astype(float) for side in (p.x - below, p.x + above))
    p |= {"trial_step": 0.5, "projected": n % 2 == 1, "new_g": p.y}
    if has_line:
        p["d"] = confined(p, p.x, p.g, p.d)
        p["trial_x"] = clipped(p, p.x + p.trial_step * p.d).astype(dtype).astype(float)


def arguments(name, n, dtype, count, predicted):
    rng = np.random.default_rng(n)

    def draw(*shape):
        return rng.standard_normal(shape).astype(dtype).astype(float)

    p = Arguments(SCALARS, predicted=predicted, streaming=count == 2, weights=draw(count + 4))
    p |= {key: draw(n) for key in ("x", "g", "d", "y", "trial_x", "trial_g", "source")}
    p["update_only"] = n % 3 == 0
    p["update"] = dict(zip(("size", "dd", "du", "uu"), draw(4), strict=True))
    p["vectors"] = draw(count + (name == "combine"), n)
    if name in ("multiply", "update"):
        p["vectors"] = np.triu(half := draw(n, n)) + np.triu(half, 1).T
    if name == "hadamard" or count != 3:
        p["diagonal"] = np.exp(draw(n) / 4).astype(dtype).astype(float)
    return p


@pytest.mark.parametrize(("dtype", "in_lanes"), [("d", False), ("f", False), ("f", True)])
@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
@pytest.mark.parametrize(
    ("name", "boxed"),
    [(name, False) for name in PASSES if name not in ONLY_BOXED] + [(name, True) for name in BOXED],
)
def test_pass_matches_numpy(name, boxed, instruction_set, dtype, in_lanes):
    tolerance = 200 * float(np.finfo(dtype).eps)
    for n in AROUND_THE_WIDTHS + IN_PARTS * (name not in ("multiply", "update")):
        for count, predicted in [(0, True), (1, False), (2, True), (3, False), (14, True)]:
            p = arguments(name, n, dtype, count, predicted)
            if boxed:
                enclose(p, dtype, has_line=name not in ONLY_BOXED)
            written, sums = (BOXED if boxed else globals())[name](p)
            single = SinglePass(name, instruction_set, n, dtype, dict(p, in_lanes=in_lanes), 2)
            before = {key: array.copy() for key, array in single.arrays.items()}
            found = single.run()
            for key, array in single.arrays.items():
                expected = written.get(key, before[key])
                if not np.array_equal(array, expected):  # most are untouched, and this is quicker
                    np.testing.assert_allclose(array, expected, tolerance, tolerance, err_msg=key)
            for key, expected in sums.items():
                value = found[key][: len(expected)] if key == "dots" else found[key]
                assert value == pytest.approx(expected, tolerance, tolerance * n), key


@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
def test_the_error_of_sums_in_float32_lanes_does_not_grow_with_n(instruction_set):
    """Summed straight through in float32, these would be wrong in the third digit."""
    n, tenth = 4_000_000, float(np.float32(0.1))
    given = {"trial_g": np.full(n, tenth), "d": np.ones(n), "in_lanes": True}
    sums = SinglePass("products", instruction_set, n, np.float32, given, 1).run()
    assert (sums["gd"], sums["gg"]) == pytest.approx((n * tenth, n * tenth**2), 1e-5)


@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_element_shows_in_the_slope_wherever_it_is(instruction_set, bad):
    for position in range(19):
        given = {"trial_g": np.where(np.arange(19) == position, bad, 1), "d": np.zeros(19)}
        assert np.isnan(SinglePass("products", instruction_set, 19, float, given, 1).run()["gd"])


@pytest.mark.parametrize("instruction_set", engine.INSTRUCTION_SETS)
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize(
    ("name", "key"), [("norms", "gg"), ("products", "path_gd"), ("pair_products", "path_gd")]
)
def test_a_bad_element_shows_even_at_an_active_bound(name, key, instruction_set, bad):
    for position in range(19):
        g = np.where(np.arange(19) == position, bad, 1)
        given = {"g" if name == "norms" else "trial_g": g}
        given |= {"low": 0, "high": 1, "trial_step": 1, "projected": False}
        assert np.isnan(SinglePass(name, instruction_set, 19, float, given, 1).run()[key])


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
