"""An objective that is a job elsewhere: between evaluations the solver lives in a file."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import rosen, rosen_der

import cgfast

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "solver.npz")
    solver = cgfast.Solver([-1.2, 1.0])
    while not solver.done:
        x = solver.ask()
        solver.save(path)  # submit the job for x, and exit

        solver = cgfast.Solver.load(path)  # hours later
        solver.tell(rosen(x), rosen_der(x))

print(solver.result())
np.testing.assert_allclose(solver.result().x, 1, atol=1e-4)
