"""What holds for any method, any settings, and an objective that misbehaves."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support import ALL_METHODS, CONIC_METHODS, Recorded, bowl, rosenbrock

import cgfast
from cgfast import Status

SHAPES = {
    "bowl": bowl,
    "valley": lambda x: rosenbrock(x) if x.size > 1 else bowl(x),
    "kink": lambda x: (abs(x - 0.3).sum(), np.sign(x - 0.3)),
    "plateau": lambda x: (
        np.maximum(abs(x) - 1, 0).sum() ** 2,
        2 * np.maximum(abs(x) - 1, 0).sum() * np.sign(x) * (abs(x) > 1),
    ),
    "well": lambda x: (-np.exp(-x @ x), 2 * x * np.exp(-x @ x)),
    "stairs": lambda x: (np.floor(4 * x @ x), 8 * x),
    "waves": lambda x: (np.sin(5 * x).sum(), 5 * np.cos(5 * x)),
    "barrier": lambda x: (np.sum(x - np.log(x + 4)), 1 - 1 / (x + 4)),
    "plane": lambda x: (x.sum(), np.ones_like(x)),
    "fading": lambda x: (np.exp(-x).sum(), -np.exp(-x)),
    "dome": lambda x: (-x @ x, -2 * x),
}
GRADIENT_FAULTS = {
    "none": lambda g: g,
    "sign": lambda g: -g,
    "bias": lambda g: g + 1,
    "size": lambda g: 1e3 * g,
    "order": lambda g: g[::-1],
}
ACCIDENTS = {
    "nan": lambda f, g: (np.nan, g),
    "inf": lambda f, g: (np.inf, g),
    "-inf": lambda f, g: (-np.inf, g),
    "nan gradient": lambda f, g: (f, g * np.nan),
    "inf gradient": lambda f, g: (f, g + np.inf),
    "huge": lambda f, g: (1e308, g + 1e308),
    "exception": lambda f, g: 1 / 0,
    "shape": lambda f, g: (f, np.append(g, 1)),
    "type": lambda f, g: (f, "gradient"),
}


@st.composite
def settings_of(draw):
    method = draw(st.sampled_from(["auto", "cg"]) | st.sampled_from(ALL_METHODS))
    optional = {
        "maxiter": st.integers(0, 40),
        "norm": st.sampled_from([2, 1, -np.inf]),
        "line_search": st.sampled_from(["approximate-wolfe", "strong-wolfe", "exact"]),
        "restart": st.sampled_from(["none", "periodic", "powell", 1, 3]),
        "c2": st.sampled_from([1e-3, 0.5, 0.99]),
        "initial_step": st.sampled_from([1e-300, 1e-9, 1e9, 1e300]),
        "max_step": st.sampled_from([1e-300, 0.1, 1e9]),
        "ftol": st.just(1e-6),
        "xtol": st.just(1e-6),
    }
    if method in CONIC_METHODS:
        optional |= {"power": st.sampled_from([-1, 0.5, 3]), "refit": st.booleans()}
    else:
        optional |= {"predict": st.booleans(), "scaling": st.booleans()}
    chosen = draw(st.sets(st.sampled_from(sorted(optional)), max_size=3))
    return {"method": method, **{name: draw(optional[name]) for name in sorted(chosen)}}


@given(
    settings=settings_of(),
    shape=st.sampled_from(list(SHAPES)),
    x0=st.lists(st.floats(-3, 3) | st.sampled_from([0, 1e-200, 1e150]), min_size=1, max_size=9),
    scale=st.sampled_from([1, 1, 1, 1e-300, 1e-30, 1e30, 1e300]),
    offset=st.sampled_from([0, 0, 1, -1e15]),
    noise=st.sampled_from([0, 0, 1e-10, 1e-3]),
    fault=st.just("none") | st.sampled_from(list(GRADIENT_FAULTS)),
    accidents=st.dictionaries(st.integers(0, 30), st.sampled_from(list(ACCIDENTS)), max_size=2),
    gtol=st.sampled_from([0, 1e-12, 1e-5, 0.1]),
    maxfev=st.integers(1, 40) | st.just(400),
)
def test_the_promises_hold(
    settings, shape, x0, scale, offset, noise, fault, accidents, gtol, maxfev
):
    told = []

    def objective(x):
        f, g = SHAPES[shape](x)
        f = scale * (f + noise * np.sin(1e9 * x).sum()) + offset
        g = scale * GRADIENT_FAULTS[fault](g)
        if (accident := accidents.get(len(fun.points) - 1)) is not None:
            f, g = ACCIDENTS[accident](f, g)
        if accident not in ("shape", "type"):
            told.append((x, f, g))
        return f, g

    fun, gtol = Recorded(objective), gtol * scale
    try:
        result = cgfast.minimize(fun, x0, jac=True, gtol=gtol, maxfev=maxfev, **settings)
    except (ZeroDivisionError, TypeError, ValueError) as error:
        assert accidents.get(len(fun.points) - 1) in ("exception", "shape", "type")
        if not told:
            return
        result = error.cgfast_result

    assert result.nfev == len(fun.points) <= maxfev
    assert result.nit <= settings.get("maxiter", np.inf)
    assert result.success == (result.status == Status.CONVERGED)
    assert np.isfinite(result.x).all()
    usable = [(x, f, g) for x, f, g in told if np.isfinite(f) and np.isfinite(g).all()]
    if not usable or usable[0][0] is not told[0][0]:
        assert (result.status, result.nfev) == (Status.NOT_FINITE, 1)
        return

    if result.success and not accidents:
        with np.errstate(all="ignore"):
            f, g = objective(result.x)
        assert f == result.fun and np.allclose(g, result.jac, 1e-12, 0)
    gradients = [g for x, f, g in usable if f == result.fun and np.array_equal(x, result.x)]
    assert any(np.allclose(result.jac, g, 1e-12, 1e-200 * abs(g).max()) for g in gradients)
    assert result.fun <= told[0][1] + 1e-12 * abs(told[0][1])
    if result.success:
        unit = abs(result.jac).max() or 1
        norm = unit * np.linalg.norm(result.jac / unit, settings.get("norm", np.inf))
        assert norm <= gtol * (1 + 1e-12)
    else:
        assert result.fun == min(f for _, f, _ in usable)
