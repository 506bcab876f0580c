"""Check a gradient, watch a run, and plot it to convergence.png."""

import cgfast

problem = cgfast.problems.scalable("valleys", 100)


def mistaken(x):
    f, g = problem.fun(x)
    g[17] *= 2
    return f, g


assert cgfast.check_gradient(problem.fun, problem.x0)
report = cgfast.check_gradient(mistaken, problem.x0, worst=3)
print(report, end="\n\n")
assert not report and report.index[0] == 17

axes = None
for method in ("auto", "cg"):
    result = cgfast.minimize(
        problem.fun, problem.x0, jac=True, method=method, history=True, timing=True, progress=True
    )
    axes = result.plot(axes)
print(result)
axes[0].figure.savefig("convergence.png")
