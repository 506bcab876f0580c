"""Box bounds, through every entry point."""

import pickle
import tracemalloc

import numpy as np
import pytest
import test_properties as unbounded
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.optimize import Bounds
from support import (
    ALL_METHODS,
    CONIC_METHODS,
    Quadratic,
    Recorded,
    assert_same_bits,
    bowl,
    centre,
    rosenbrock,
    value_of,
)

import cgfast
from cgfast import Status, problems

INF = np.inf
BOXED_METHODS = [method for method in ALL_METHODS if method not in CONIC_METHODS]
every_boxed_method = pytest.mark.parametrize("method", BOXED_METHODS)
every_family = pytest.mark.parametrize("method", ["auto", "cg", "bfgs"])

# Every kind of variable, with bounds that neither precision holds exactly.
LOW = np.array([-INF, -0.3, 0.4, -0.6, -INF, -2.1, 0.25, -0.1])
HIGH = np.array([0.3, 0.7, INF, 0.1, INF, 2.1, 0.25, 0.6])
BOX, START = Bounds(LOW, HIGH), np.linspace(-2, 2, 8)


def solve(fun=bowl, x0=START, bounds=BOX, **settings):
    return cgfast.minimize(fun, x0, bounds=bounds, **{"jac": True, "gtol": 1e-8, **settings})


def projected(x, g, low=LOW, high=HIGH):
    return np.where(((x <= low) & (g > 0)) | ((x >= high) & (g < 0)), 0, g)


def assert_inside(points, low=LOW, high=HIGH):
    points = np.real(points).astype(float)
    assert np.all((low <= points) & (points <= high))


def assert_optimal(result, fun=bowl, low=LOW, high=HIGH, gtol=1e-8):
    assert result.success, result.message
    assert_inside(result.x, low, high)
    assert abs(projected(result.x, fun(result.x)[1], low, high)).max() <= gtol


def distance_to(target):
    return lambda x: (np.sum((x - target) ** 2) / 2, x - target)


def with_none(side):
    return [None if np.isinf(value) else value for value in side]


SPELLINGS = {
    "pairs": lambda: list(zip(LOW, HIGH, strict=True)),
    "pairs with None": lambda: tuple(zip(with_none(LOW), with_none(HIGH), strict=True)),
    "iterator": lambda: zip(LOW, HIGH, strict=True),
    "array": lambda: np.column_stack([LOW, HIGH]),
    "transposed array": lambda: np.array([LOW, HIGH]).T,
    "array with None": lambda: np.array([with_none(LOW), with_none(HIGH)]).T,
    "arrays of one": lambda: list(zip(LOW[:, None], HIGH[:, None], strict=True)),
    "some arrays of one": lambda: list(zip(LOW[:, None], with_none(HIGH), strict=True)),
    "Bounds of lists": lambda: Bounds(list(LOW), list(HIGH), keep_feasible=True),
    "Bounds of views": lambda: Bounds(LOW[::-1].copy()[::-1], np.repeat(HIGH, 2)[::2]),
    "other byte order": lambda: Bounds(LOW.astype(">f8"), HIGH.astype(">f8")),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling(spelling):
    assert_same_bits(solve(bounds=SPELLINGS[spelling]()), solve())


@pytest.mark.parametrize(
    "bounds", [Bounds(0), Bounds(0, [INF] * 8), [(0, None)], [(0, None)] * 8, [(False, INF)]]
)
def test_one_bound_stands_for_all(bounds):
    result = solve(bounds=bounds)
    assert_optimal(result, low=0, high=INF)
    assert_same_bits(result, solve(bounds=Bounds(np.zeros(8), np.full(8, INF))))


def test_bounds_may_come_by_position_or_in_options():
    assert_same_bits(
        cgfast.minimize(bowl, START, (), None, True, None, None, BOX, (), 1e-8), solve()
    )
    assert_same_bits(solve(bounds=None, options={"bounds": BOX}), solve())
    with pytest.raises(TypeError, match="both"):
        solve(options={"bounds": BOX})


@pytest.mark.parametrize("shape", [(2, 4), (4, 2), (8, 1), (2, 2, 2)])
@pytest.mark.parametrize("order", "CF")
def test_x0_of_any_shape(shape, order):
    x0, low, high = (np.asarray(a.reshape(shape), order=order) for a in (START, LOW, HIGH))
    pairs = np.stack([low, high], axis=-1)
    for bounds in (BOX, Bounds(low, high), pairs, pairs.reshape(8, 2)):
        np.testing.assert_array_equal(solve(x0=x0, bounds=bounds).x, solve().x.reshape(shape))


def test_bounds_broadcast_against_x0():
    low = np.array([[1.0], [2.0]])
    result = solve(distance_to(0), np.full((2, 3), 5), Bounds(low, INF))
    np.testing.assert_array_equal(result.x, [[1, 1, 1], [2, 2, 2]])
    assert solve(distance_to(0), 5, [(1, None)]).x == 1


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ([(0, 1), (2, 1), (0, 1)], r"x\[1\] are \(2.0, 1.0\)"),
        ([(0, 1), (0, 1), (np.nan, 1)], r"x\[2\]"),
        (Bounds(0, [1, np.nan, 1]), r"x\[1\]"),
        ([(0, 1), (INF, None), (0, 1)], r"x\[1\]"),
        ([(0, 1), (0, 1), (None, -INF)], r"x\[2\]"),
        ([(0, 1), (0, 1, 2), (0, 1)], r"x\[1\]"),
        ([(0, 1), None, (0, 1)], r"x\[1\]"),
        ([(0, 1)] * 2, r"x\[2\] has none"),
        ([(0, 1)] * 4, r"no x\[3\]"),
        ((0, 1), r"x\[0\]"),
        ([[0, 0, 0], [1, 1, 1]], r"x\[0\]"),
        ([("low", 1)] * 3, "real numbers"),
        ([(0, 1j)] * 3, "real numbers"),
        ([(None, 1j)] * 3, "real numbers"),
        ("positive", "pair for each"),
        (0, "pair for each"),
    ],
)
def test_bad_bounds_are_named_before_any_call(bounds, message):
    with pytest.raises(ValueError, match=message):
        solve(lambda x: 1 / 0, np.zeros(3), bounds)


def test_an_error_gives_the_index_in_the_shape_of_x0():
    with pytest.raises(ValueError, match=r"x\[1, 2\]"):
        solve(x0=np.zeros((2, 3)), bounds=[(0, 1)] * 5 + [(1, 0)])


def test_the_right_number_of_bounds_in_the_wrong_shape_is_told_so():
    with pytest.raises(ValueError, match=r"shape \(3, 2\).*flat"):
        solve(x0=np.zeros((2, 3)), bounds=Bounds(np.zeros((3, 2)), 1))


def test_what_has_no_meaning_is_refused_with_the_alternative():
    for method in CONIC_METHODS:
        with pytest.raises(ValueError, match="use 'auto'"):
            solve(method=method)
    with pytest.raises(ValueError, match="real and imaginary parts"):
        solve(x0=START + 1j)
    with pytest.raises(ValueError, match=r"x\[0\].*No float32"):
        solve(bounds=[(0.1, 0.1)], dtype=np.float32)


def test_x0_is_clipped_and_no_argument_is_changed():
    fun, x0, bounds = Recorded(bowl), START.copy(), Bounds(LOW.copy(), HIGH.copy())
    solve(fun, x0, bounds)
    np.testing.assert_array_equal(fun.points[0], np.clip(START, LOW, HIGH))
    np.testing.assert_array_equal([x0, bounds.lb, bounds.ub], [START, LOW, HIGH])


@pytest.mark.parametrize("jac", [True, None, "3-point"])
def test_every_variable_may_be_fixed(jac):
    fun = Recorded(bowl)
    result = solve(fun if jac is True else value_of(fun), bounds=Bounds(-START, -START), jac=jac)
    assert (result.success, result.nit, result.fun) == (True, 0, bowl(-START)[0])
    assert_inside([*fun.points, result.x], -START, -START)


@pytest.mark.parametrize("method", ALL_METHODS)
def test_infinite_bounds_are_no_bounds(method):
    for bounds in (Bounds(), [(None, None)] * 8, [(-INF, INF)], []):
        assert_same_bits(solve(bounds=bounds, method=method), solve(bounds=None, method=method))


@every_boxed_method
def test_each_method_reaches_the_minimum_from_inside(method):
    fun = Recorded(bowl)
    result = solve(fun, method=method, gtol=1e-6)
    assert_optimal(result, gtol=1e-6)
    assert_inside(fun.points)
    np.testing.assert_array_equal(result.jac, bowl(result.x)[1])


@every_boxed_method
def test_a_variable_that_belongs_on_a_bound_ends_exactly_on_it(method):
    target = np.array([9, -9, -9, 9, 0.5, 0.5, 9, -9])
    result, expected = solve(distance_to(target), method=method), np.clip(target, LOW, HIGH)
    np.testing.assert_array_equal(result.x[expected != target], expected[expected != target])
    np.testing.assert_allclose(result.x, expected, 0, 1e-8)


@every_family
@pytest.mark.parametrize("width", [1e-12, 1, 1e12])
def test_a_plane_ends_in_the_corner_of_a_box_of_any_width(method, width):
    slopes = np.array([1, -2, 0.01, -30])
    result = solve(lambda x: (slopes @ x, slopes), np.zeros(4), [(-width, width)], method=method)
    assert result.success
    np.testing.assert_array_equal(result.x, -width * np.sign(slopes))


@every_family
def test_an_open_side_can_still_be_unbounded(method):
    plane, bounds = unbounded.SHAPES["plane"], [(0, 1), (None, 1), (-5, 1)]
    assert solve(plane, np.ones(3), bounds, method=method).status == Status.UNBOUNDED


@every_family
def test_float32_stays_inside_bounds_that_it_cannot_hold(method):
    fun = Recorded(bowl)
    result = solve(fun, method=method, dtype=np.float32, gtol=1e-3)
    assert result.success and result.x.dtype == np.float32
    assert_inside(fun.points)
    np.testing.assert_allclose(result.x, solve().x, atol=3e-3)


@pytest.mark.parametrize("scheme", [None, "2-point", "3-point", "cs"])
@pytest.mark.parametrize("method", ["auto", "cg"])
def test_differences_stay_inside(method, scheme):
    fun = Recorded(bowl)
    result = solve(value_of(fun), method=method, jac=scheme, gtol=1e-5)
    assert_optimal(result, gtol=1e-4)
    assert_inside(fun.points)


@pytest.mark.parametrize("scheme", [None, "2-point", "3-point"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("spacings", [1, 2, 3, 100])
def test_differences_stay_inside_a_box_narrower_than_their_step(scheme, dtype, spacings):
    low = START.astype(dtype)
    fun, high = Recorded(bowl), low + spacings * np.spacing(abs(low))
    for x0 in (low, high, (low + high) / 2):
        solve(value_of(fun), x0, Bounds(low, high), jac=scheme, dtype=dtype, maxiter=3)
    assert_inside(fun.points, low, high)


def least_squares(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.standard_normal((60, 25)), 3 * rng.standard_normal(60)
    return a, b, lambda x: (np.sum((a @ x - b) ** 2) / 2, a.T @ (a @ x - b))


@pytest.mark.parametrize("method", ["auto", "cg", "lbfgs", "bfgs"])
@pytest.mark.parametrize("seed", range(4))
def test_least_squares_agree_with_scipy(method, seed):
    a, b, fun = least_squares(seed)
    ours = solve(fun, np.ones(25), Bounds(0), method=method, gtol=1e-6).x
    theirs = optimize.nnls(a, b)[0]
    np.testing.assert_allclose(ours, theirs, atol=1e-5)
    np.testing.assert_array_equal(ours == 0, theirs == 0)

    low, high = np.linspace(-0.5, 0, 25), np.linspace(0.1, 0.4, 25)
    ours = solve(fun, np.ones(25), Bounds(low, high), method=method, gtol=1e-6).x
    theirs = optimize.lsq_linear(a, b, (low, high), "bvls", tol=1e-14)
    np.testing.assert_allclose(ours, theirs.x, atol=1e-5)
    np.testing.assert_array_equal(1 * (ours == high) - (ours == low), theirs.active_mask)


QUADRATIC = Quadratic(8, 100)
INVERSE = np.linalg.inv(QUADRATIC.a)
SETTINGS = {
    "scaling": {"scaling": True},
    "no scaling": {"scaling": False},
    "predict": {"predict": True},
    "no predict": {"predict": False},
    "diagonal": {"precondition": 1 / np.diag(QUADRATIC.a)},
    "matrix": {"precondition": INVERSE},
    "function": {"precondition": lambda v: INVERSE @ v},
    "exact": {"line_search": "exact"},
    "strong-wolfe": {"line_search": "strong-wolfe"},
    "restart": {"restart": 3},
}


@pytest.mark.parametrize("method", ["auto", "cg", "pr+", "lbfgs", "bfgs"])
@pytest.mark.parametrize("name", SETTINGS)
def test_each_setting_works_in_a_box(name, method):
    fun = Recorded(QUADRATIC)
    result = solve(fun, method=method, gtol=1e-6, **SETTINGS[name])
    assert_optimal(result, QUADRATIC, gtol=1e-6)
    assert_inside(fun.points)


@every_family
@pytest.mark.parametrize("norm", [1, 2, 3, INF])
def test_the_norm_is_that_of_the_projected_gradient(method, norm):
    result = solve(method=method, norm=norm, gtol=1e-4)
    assert result.success
    assert np.linalg.norm(projected(result.x, result.jac), norm) <= 1e-4 < abs(result.jac).max()


@every_family
def test_max_step_holds_on_a_projected_path(method):
    result = solve(method=method, max_step=0.05, return_all=True)
    assert_optimal(result)
    assert np.linalg.norm(np.diff(result.allvecs, axis=0), axis=1).max() <= 0.05 * (1 + 1e-12)


@every_family
def test_a_compiled_objective_takes_the_same_path(method):
    problem, box = problems.scalable("quartic", 8), Bounds(LOW + 0.5, HIGH + 0.5)

    def through_python(x):
        there = cgfast.minimize(problem.compiled, x, jac=True, maxiter=0)
        return there.fun, there.jac

    result = solve(problem.compiled, bounds=box, method=method)
    assert_optimal(result, through_python, box.lb, box.ub)
    assert_same_bits(result, solve(through_python, bounds=box, method=method))


@every_family
def test_a_solver_pickled_at_every_step_takes_the_same_path(method):
    solver = cgfast.Solver(START, method, bounds=BOX, gtol=1e-8)
    while not solver.done:
        x = solver.ask()
        solver = pickle.loads(pickle.dumps(solver))
        solver.tell(*bowl(x))
    assert_same_bits(solver.result(), solve(method=method))


@every_family
@pytest.mark.parametrize("bounds", [BOX, Bounds(-0.1, 0.6)], ids=["arrays", "scalars"])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_checkpoint_resumes_bit_for_bit(method, bounds, dtype, tmp_path):
    same = {"x0": START.reshape(2, 4), "bounds": bounds, "method": method, "dtype": dtype}
    whole, path = solve(gtol=1e-4, **same), tmp_path / "run.npz"
    for calls in (1, whole.nfev // 2):
        assert solve(checkpoint=path, maxfev=calls, **same).status == Status.MAXFEV
    solver = cgfast.Solver.load(path, maxfev=1000, gtol=1e-4)
    while not solver.done:
        solver.tell(*bowl(solver.ask()))
    assert_same_bits(solver.result(), whole)
    assert_same_bits(solve(checkpoint=path, gtol=1e-4, **same), whole)


WIDER = Bounds(LOW, np.nextafter(HIGH, INF))


@pytest.mark.parametrize(("saved", "asked"), [(BOX, None), (None, BOX), (BOX, WIDER)])
def test_a_checkpoint_with_other_bounds_is_refused(saved, asked, tmp_path):
    x0, path = np.clip(START, LOW, HIGH), tmp_path / "run.npz"
    solve(x0=x0, bounds=saved, checkpoint=path, maxfev=3)
    with pytest.raises(ValueError, match="other bounds"):
        solve(x0=x0, bounds=asked, checkpoint=path)


def by_rows(fun):
    return lambda x, rows: tuple(map(np.array, zip(*map(fun, x), strict=True)))


ROW_LOWS = np.array([LOW, LOW - 0.2, np.full(8, -INF), np.zeros(8), START])
ROW_HIGHS = np.array([HIGH, HIGH + 0.1, np.full(8, INF), np.full(8, INF), START])
COLUMN = np.linspace(-1, 1, 5)[:, None]
BATCH_BOUNDS = {  # as given, and the low and high that they mean
    "shared": (BOX, LOW, HIGH),
    "shared pairs": (SPELLINGS["pairs with None"](), LOW, HIGH),
    "scalars": (Bounds(0.2, 0.5), 0.2, 0.5),
    "per row": (Bounds(ROW_LOWS, ROW_HIGHS), ROW_LOWS, ROW_HIGHS),
    "pairs per row": (np.stack([ROW_LOWS, ROW_HIGHS], axis=-1), ROW_LOWS, ROW_HIGHS),
    "a scalar per row": (Bounds(COLUMN, INF), COLUMN, INF),
}


@every_family
@pytest.mark.parametrize("name", BATCH_BOUNDS)
@pytest.mark.parametrize("compiled", [False, True])
def test_each_row_of_a_batch_has_the_bits_of_its_own_solve(method, name, compiled):
    fun = problems.scalable("springs", 8).compiled if compiled else bowl
    starts, (bounds, *sides) = START + COLUMN, BATCH_BOUNDS[name]
    batch = cgfast.minimize_batch(
        fun if compiled else by_rows(fun), starts, (), method, True, bounds=bounds, gtol=1e-8,
        threads=2,
    )  # fmt: skip
    for row, (x0, low, high) in enumerate(zip(*np.broadcast_arrays(starts, *sides), strict=True)):
        single = solve(fun, x0, Bounds(low, high), method=method)
        per_row = single.keys() - {"message", "method", "hess_inv"}
        assert_same_bits({key: batch[key][row] for key in per_row}, single)


def test_a_batch_names_the_row_of_a_bad_bound():
    low = np.zeros((3, 2))
    low[2, 1] = np.nan
    with pytest.raises(ValueError, match=r"x\[1\] in row 2"):
        cgfast.minimize_batch(by_rows(bowl), np.ones((3, 2)), jac=True, bounds=Bounds(low, INF))


@pytest.mark.parametrize("method", ["auto", "cg"])
@pytest.mark.parametrize("high", [0.7, np.linspace(0.2, 2, 70_002)], ids=["scalar", "array"])
def test_threads_change_no_bit(method, high):
    problem = problems.scalable("valleys", 70_002)
    one, two = (
        solve(problem.compiled, problem.x0, Bounds(-1, high), method=method, maxfev=20, threads=k)
        for k in (1, 2)
    )
    assert_same_bits(one, two)


@pytest.mark.parametrize("bounds", [BOX, SPELLINGS["pairs with None"]()])
def test_scipy_passes_bounds_on(bounds):
    result = optimize.minimize(
        bowl, START, jac=True, method=cgfast.scipy_method, bounds=bounds, tol=1e-8
    )
    assert_same_bits(result, solve())


def test_rosenbrock_ends_where_the_valley_meets_the_bound():
    result = solve(rosenbrock, [-1.2, 1], [(None, 0.5), (None, None)])
    assert result.x[0] == 0.5 and result.x[1] == pytest.approx(0.25)


@every_family
@pytest.mark.parametrize("norm", [2, INF])
def test_the_history_shows_the_projected_gradient(method, norm):
    result = solve(method=method, norm=norm, history=True, return_all=True, predict=False)
    expected = [np.linalg.norm(projected(x, bowl(x)[1]), norm) for x in result.allvecs]
    np.testing.assert_allclose(result.history.gnorm, expected, 1e-12)


def test_the_progress_line_shows_the_projected_gradient(capsys):
    result = solve(progress=True)
    shown = float(capsys.readouterr().err.rsplit("max|g|=")[-1].split("]")[0])
    assert shown == pytest.approx(abs(projected(result.x, result.jac)).max(), 0.01, 0)


@pytest.mark.parametrize("method", ["auto", "cg"])
def test_only_a_side_that_varies_needs_a_vector(method):
    problem = problems.scalable("valleys", 400_000)
    varying = np.linspace(1, 2, problem.x0.size)

    def peak_vectors(bounds):
        tracemalloc.start()
        try:
            solve(problem.compiled, problem.x0, bounds, method=method, maxfev=5)
            return tracemalloc.get_traced_memory()[1] / problem.x0.nbytes
        finally:
            tracemalloc.stop()

    without = peak_vectors(None)
    for bounds, more in [
        (Bounds(0, 1), 0),
        (Bounds(0, varying), 1),
        (Bounds(-varying, varying), 2),
    ]:
        assert peak_vectors(bounds) - without == pytest.approx(more, abs=0.1)


@st.composite
def variables(draw):
    """A start, which may be outside, and its two bounds."""
    numbers = st.floats(-3, 3) | st.sampled_from([0.0, 0.3, 1.0, 1e-200])
    width = draw(st.floats(0, 6) | st.sampled_from([0, 1e-15, 1e-9, 1e30]))
    x0, low = draw(numbers), draw(numbers)
    high = low + width
    return x0, *draw(st.sampled_from([(low, high), (low, INF), (-INF, high), (-INF, INF)]))


boxes = st.lists(variables(), min_size=1, max_size=9).map(np.transpose)
boxed_settings = unbounded.settings_of().filter(lambda chosen: chosen["method"] in BOXED_METHODS)


@given(
    box=boxes,
    settings=boxed_settings,
    shape=st.sampled_from(list(unbounded.SHAPES)),
    scale=st.sampled_from([1, 1, 1, 1e-300, 1e-30, 1e30, 1e300]),
    offset=st.sampled_from([0, 0, 1, -1e15]),
    noise=st.sampled_from([0, 0, 1e-10, 1e-3]),
    fault=st.just("none") | st.sampled_from(list(unbounded.GRADIENT_FAULTS)),
    accidents=st.dictionaries(
        st.integers(0, 20), st.sampled_from(list(unbounded.ACCIDENTS)), max_size=2
    ),
    gtol=st.sampled_from([0, 1e-12, 1e-5, 0.1]),
    maxfev=st.integers(1, 40) | st.just(400),
)
def test_the_promises_hold_in_any_box(
    box, settings, shape, scale, offset, noise, fault, accidents, gtol, maxfev
):
    (x0, low, high), told = box, []

    def objective(x):
        f, g = unbounded.SHAPES[shape](x)
        f = scale * (f + noise * np.sin(1e9 * x).sum()) + offset
        g = scale * unbounded.GRADIENT_FAULTS[fault](g)
        if (accident := accidents.get(len(fun.points) - 1)) is not None:
            f, g = unbounded.ACCIDENTS[accident](f, g)
        if accident not in ("shape", "type"):
            told.append((x, f, g))
        return f, g

    fun, gtol = Recorded(objective), gtol * scale
    try:
        result = solve(fun, x0, Bounds(low, high), gtol=gtol, maxfev=maxfev, **settings)
    except (ZeroDivisionError, TypeError, ValueError) as error:
        assert accidents.get(len(fun.points) - 1) in ("exception", "shape", "type")
        if not told:
            return
        result = error.cgfast_result

    assert_inside([*fun.points, result.x], low, high)
    assert result.nfev == len(fun.points) <= maxfev
    usable = [(x, f, g) for x, f, g in told if np.isfinite(f) and np.isfinite(g).all()]
    if not usable or usable[0][0] is not told[0][0]:
        assert (result.status, result.nfev) == (Status.NOT_FINITE, 1)
        return

    gradients = [g for x, f, g in usable if f == result.fun and np.array_equal(x, result.x)]
    assert any(np.allclose(result.jac, g, 1e-12, 1e-200 * abs(g).max()) for g in gradients)
    assert result.fun <= told[0][1] + 1e-12 * abs(told[0][1])
    if result.success:
        free = projected(result.x, result.jac, low, high)
        unit = abs(free).max() or 1
        assert unit * np.linalg.norm(free / unit, settings.get("norm", INF)) <= gtol * (1 + 1e-12)
    else:
        assert result.fun == min(f for _, f, _ in usable)


@given(box=boxes, method=st.sampled_from(["auto", "cg", "lbfgs", "bfgs", "pr+"]))
def test_a_convex_function_is_minimized_in_any_box(box, method):
    x0, low, high = box
    result = solve(bowl, x0, Bounds(low, high), method=method, gtol=1e-5)
    assert_optimal(result, bowl, low, high, 1e-5)
    assert result.fun <= bowl(np.clip(centre(x0.size), low, high))[0] + 1e-8


@given(
    box=boxes,
    shape=st.sampled_from(list(unbounded.SHAPES)),
    method=st.sampled_from(["auto", "cg", "bfgs"]),
    jac=st.sampled_from([True, None, "2-point", "3-point"]),
    dtype=st.sampled_from([np.float64, np.float32]),
)
def test_no_precision_or_scheme_leaves_any_box(box, shape, method, jac, dtype):
    (x0, low, high), fun = box, Recorded(unbounded.SHAPES[shape])
    if dtype is np.float32:  # leave room for one of its numbers
        high = np.maximum(high, low + 1e-6)
    objective = fun if jac is True else value_of(fun)
    solve(objective, x0, Bounds(low, high), method=method, jac=jac, dtype=dtype, maxfev=100)
    assert_inside(fun.points, low, high)
