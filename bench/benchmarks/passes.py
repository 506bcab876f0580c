"""Each fused pass beside the BLAS calls that would do its work."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

from cgfast._core.engine import INSTRUCTION_SETS
from cgfast._core.parts import SinglePass

from .measure import best_seconds, sizes

# The level-1 calls that each pass stands for, with one older pair. BLAS has no elementwise product
# or quotient; `mul`, `product` and `div` are NumPy's.
CALLS = {
    "survey": "amax amax dot",
    "probe": "copy axpy amax" + " dot" * 6,
    "move": "axpy copy axpy axpy scal amax",
    "turn": "axpy axpy axpy scal axpy copy axpy amax dot dot",
    "probe_pairs": "copy axpy amax mul div" + " dot" * 6,
    "absorb": "copy axpy axpy scal copy axpy axpy amax"
    + " mul" * 7
    + " axpy axpy div"
    + " dot" * 4,
    "assemble": "axpy scal axpy axpy copy axpy",
    "combine": "copy axpy",
    "dots": "dot",
    "weigh": "product",
}
DENSE_SIDES = {10_000: 100, 1_000_000: 1000}


def _vector_work(name: str, n: int) -> tuple[SinglePass, Callable[[], object]]:
    ring = [np.ones(n) for _ in range(6)]
    operations = {
        "amax": lambda a, b: blas.idamax(a),
        "dot": blas.ddot,
        "copy": blas.dcopy,
        "axpy": lambda a, b: blas.daxpy(a, b, a=1e-30),
        "scal": lambda a, b: blas.dscal(-1.0, a),
        "mul": lambda a, b: np.multiply(a, b, out=b),
        "product": lambda a, b: np.multiply(a, b, out=ring[-1]),
        "div": lambda a, b: np.divide(a, b, out=b),
    }
    # Each call reads the vector that the one before wrote.
    calls = [
        (operations[call], ring[k % 6], ring[(k + 1) % 6])
        for k, call in enumerate(CALLS[name].split())
    ]
    given = dict.fromkeys(("x", "g", "d", "trial_g", "diagonal", "source"), 1.0)
    given |= {"predicted": True, "vectors": ring[: 1 + (name == "combine")]}
    fused = SinglePass(name, INSTRUCTION_SETS[-1], n, float, given, 1)
    return fused, lambda: [operation(a, b) for operation, a, b in calls]


def _matrix_work(name: str, n: int) -> tuple[SinglePass, Callable[[], object]]:
    h, v = np.eye(n, order="F"), np.ones(n)
    given = {"vectors": list(h), "g": v, "d": v, "source": v}

    def unfused() -> None:
        if name == "update":
            blas.dsyr2(1e-30, v, v, a=h, overwrite_a=True)
        blas.ddot(v, blas.dsymv(1.0, h, v))

    return SinglePass(name, INSTRUCTION_SETS[-1], n, float, given, 1), unfused


def speedup(name: str, elements: int) -> float:
    """Both sides are called from Python, whose share for the several BLAS calls is taken off."""

    def work(size: int, side: int) -> tuple[SinglePass, Callable[[], object]]:
        return _vector_work(name, size) if name in CALLS else _matrix_work(name, side)

    with threadpool_limits(1):
        fused, unfused = work(elements, DENSE_SIDES[elements])
        overhead = best_seconds(work(2, 2)[1], 0.02)
        return (best_seconds(unfused, 0.1) - overhead) / best_seconds(fused.run, 0.1)


class Fusion:
    params = ([*CALLS, "multiply", "update"], sizes(*DENSE_SIDES))
    param_names = ("pass", "elements")

    def track_speedup_over_blas(self, name: str, elements: int) -> float:
        return speedup(name, elements)

    track_speedup_over_blas.unit = "ratio"
