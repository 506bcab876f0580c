"""`log=`."""

import io

import numpy as np
import pytest
from hessians import Energy, line
from support import assert_same_bits, rosenbrock

import cgfast
from cgfast._insight.log import Log


def solve(fun=rosenbrock, n=6, **settings):
    return cgfast.minimize(fun, np.zeros(n), jac=True, **settings)


@pytest.mark.parametrize("settings", [{}, {"method": "cg", "norm": 2}, {"bounds": [(0, 0.5)]}])
def test_its_lines_are_the_history_and_change_nothing(settings, tmp_path):
    result = solve(log=tmp_path / "log", history=True, **settings)
    nit, f, gnorm, step, calls, seconds = np.loadtxt(tmp_path / "log", ndmin=2).T
    history = result.history
    assert np.array_equal(nit, 1 + np.arange(result.nit)) and (np.diff(seconds) >= 0).all()
    assert np.array_equal(f, history.fun[1:]) and np.array_equal(calls, history.nfev[1:])
    np.testing.assert_allclose([gnorm, step], [history.gnorm[1:], history.step[1:]], 1e-3)
    assert_same_bits(result, solve(**settings))
    assert "objective_time" not in result and "CONVERGED" in (tmp_path / "log").read_text()


def test_each_line_is_flushed_before_the_next_call(tmp_path):
    lines = []
    solve(
        log=tmp_path / "log",
        callback=lambda x: lines.append(len(np.loadtxt(tmp_path / "log", ndmin=2))),
    )
    assert lines == list(range(1, len(lines) + 1))


def test_standard_output_and_an_open_file(capsys):
    solve(log=False)
    assert not capsys.readouterr().out
    result, file = solve(log=True), io.StringIO()
    solve(log=file)
    for text in (capsys.readouterr().out, file.getvalue()):
        assert len(np.loadtxt(text.splitlines())) == result.nit


def test_a_resumed_run_appends(tmp_path):
    files = {"log": tmp_path / "log", "checkpoint": tmp_path / "run.npz"}
    solve(maxiter=5, **files)
    result = solve(**files)
    assert np.array_equal(np.loadtxt(files["log"])[:, 0], 1 + np.arange(result.nit))
    assert "resumed after iteration 5" in files["log"].read_text()


def test_it_says_when_a_preconditioner_comes_and_goes():
    fun, file, failing = Energy(line(2000, 2)), io.StringIO(), io.StringIO()
    assert_same_bits(fun.solve(log=file), fun.solve())
    assert "# preconditioner: a sparse Hessian (measurement 1, solver band)" in file.getvalue()
    matrices = iter([np.eye(6)])
    solve(log=failing, structure=True, hess=lambda x: next(matrices, np.full((6, 6), np.nan)))
    changes = [one for one in failing.getvalue().splitlines() if "preconditioner" in one]
    assert "a sparse Hessian" in changes[0] and changes[1] == "# preconditioner: none"


def test_it_names_costly_only_where_that_would_pay(monkeypatch):
    def advises(n=600, inside=9.0, **settings):
        monkeypatch.setattr(Log, "_seconds", lambda self, run: (inside, 10.0))
        solve(n=n, log=(file := io.StringIO()), **{"maxiter": 120, "structure": False} | settings)
        assert f"took {inside / 10:.0%} of 10 seconds" in file.getvalue()
        return "costly=True" in file.getvalue()

    assert advises()
    assert not (advises(inside=1.0) or advises(maxiter=9) or advises(20))
    assert not (advises(costly=True) or advises(method="cg") or advises(memory=3))


def test_an_exception_has_its_summary():
    with pytest.raises(ZeroDivisionError):
        solve(lambda x: 1 / 0, log=(file := io.StringIO()))
    assert "INTERRUPTED" in file.getvalue() and "No value after 0 iterations" in file.getvalue()


def test_a_log_that_fails_does_not_cost_the_run():
    class Full:
        def write(self, text):
            raise OSError("No space left on device")

    with pytest.warns(RuntimeWarning, match="No space") as caught:
        assert solve(log=Full()).success
    assert len(caught) == 1


def test_a_bad_log_is_refused_before_any_call(tmp_path):
    with pytest.raises(FileNotFoundError, match="log"):
        solve(pytest.fail, log=tmp_path / "missing" / "log")
    for bad in (3.5, io.BytesIO()):
        with pytest.raises(TypeError, match="log must be"):
            solve(pytest.fail, log=bad)
