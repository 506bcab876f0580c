"""A solve in float32, at half the memory."""

import numpy as np

import cgfast

problem = cgfast.problems.scalable("springs", 200_000, np.float32)
result = cgfast.minimize(problem.compiled, problem.x0, jac=True, dtype=np.float32, gtol=1e-4)
print(result)
assert result.success and result.x.dtype == np.float32
