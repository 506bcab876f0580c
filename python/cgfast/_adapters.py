"""What the optimizers for ASE and PyTorch need of a `Solver` beyond its public face."""

import io
import re
from typing import Any

import numpy as np

from cgfast._checkpoints.resuming import Purpose
from cgfast._core.engine import Snapshot
from cgfast._curvature.learned import hess_inv_of
from cgfast._solver import Solver
from cgfast._types import Array


def require(package: str, version: str, least: tuple[int, int], fault: str) -> None:
    """Refuse an older version, which has that fault."""
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < least:
        floor = ".".join(map(str, least))
        raise ImportError(
            f"cgfast.{package} needs {package} {floor} or later, since {version} {fault}. "
            f"Upgrade with: pip install '{package}>={floor}'"
        )


def to_bytes(solver: Solver) -> bytes:
    """A checkpoint, which holds no pickle."""
    solver._write(file := io.BytesIO())
    return file.getvalue()


def from_bytes(checkpoint: bytes, name: str) -> Solver:
    solver = Solver.__new__(Solver)
    solver._read(io.BytesIO(checkpoint), name, {}, Purpose.COPY)
    return solver


def is_made_for(solver: Solver, size: int, bounds: Array, settings: dict[str, Any]) -> bool:
    """`bounds` has a row for each side, or none."""
    plan, sides = solver._plan, Snapshot(solver._run).bounds()
    if plan.size != size or any(plan.settings[name] != settings[name] for name in settings):
        return False
    # In float32 the solver's were rounded inward.
    return all(
        np.allclose(ours, given, 2 * np.finfo(plan.dtype).eps, 0)
        for ours, given in zip(sides, bounds if bounds.size else (-np.inf, np.inf), strict=True)
    )


def curvature_of(solver: Solver | None, size: int) -> Any:
    """As `hess_inv0` for one with other settings, or None."""
    if solver is None or solver._plan.size != size or not solver._run.summary()[0]:
        return None
    return hess_inv_of(solver._run, solver._plan, False)
