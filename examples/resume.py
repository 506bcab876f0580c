"""A run that dies loses neither its best point nor its place."""

import tempfile
from pathlib import Path

import numpy as np

import cgfast

problem = cgfast.problems.scalable("valleys", 1000)
calls = 0


def fragile(x):
    global calls
    calls += 1
    if calls == 40:
        raise ConnectionError("the licence server went away")
    return problem.fun(x)


with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "run.npz")
    try:
        cgfast.minimize(fragile, problem.x0, jac=True, checkpoint=path)
    except (ConnectionError, KeyboardInterrupt) as error:
        print("stopped at f =", error.cgfast_result.fun)
    resumed = cgfast.minimize(fragile, problem.x0, jac=True, checkpoint=path)  # the same call

print(resumed)
np.testing.assert_array_equal(resumed.x, cgfast.minimize(problem.fun, problem.x0, jac=True).x)
