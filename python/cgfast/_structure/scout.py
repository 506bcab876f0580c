"""The run's side of the search for structure: it pauses between two lines, and lets this work."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from cgfast._core.engine import Door, Run
from cgfast._result import Record
from cgfast._settings.plan import Plan
from cgfast._status import Status
from cgfast._structure import solvers
from cgfast._structure.budget import Budget
from cgfast._structure.knowledge import Knowledge, Standing
from cgfast._structure.patterns import Graph, Stencil
from cgfast._structure.probing import Steps
from cgfast._structure.review import Review
from cgfast._structure.solvers import Layout
from cgfast._types import Array, Function

_LIMITS = (Status.MAXITER, Status.MAXFEV, Status.MAXTIME)
_ADVICE = {
    "pattern": " The Hessian is sparse: hess_sparsity= could save most of these calls.",
    "multigrid": " PyAMG could save most of these calls: pip install 'cgfast[multigrid]'.",
}


class Scout:
    def __init__(self, plan: Plan, hess: Function | None) -> None:
        self.plan, self.hess = plan, hess
        self.known = Knowledge(pattern=plan.settings.get("hess_sparsity"))
        if self.known.pattern is not None:
            self.known.pattern = scipy.sparse.csr_array(self.known.pattern).astype(bool)
        self.question: Array | None = None
        self.graph: Graph | None = None
        self.layout: Layout | None = None  # of the known matrix
        self._review: Steps[None] | None = None
        self._heard = 0  # answers that the review has been sent

    @functools.cached_property
    def budget(self) -> Budget:
        return Budget(self.plan, self.known.pattern is not None)

    def works(self, run: Run) -> bool:
        """Take one step. Return False when it has a question, or has finished its review."""
        answers = self.known.answers
        if self.pending is not None:
            return False
        review, self._review, answer = self._review, None, None
        if review is None:
            review, self._heard, self.question = Review(self, Door(run)).steps(), 0, None
        elif self.question is not None:
            answer, self._heard, self.question = answers[self._heard], self._heard + 1, None
        try:
            with np.errstate(all="ignore"):
                self.question = review.send(answer)
        except StopIteration:
            return False
        self._review = review
        return True

    def answer(self, gradient: Array | None) -> None:
        self.known.answers.append(gradient)

    def abandon_review(self, run: Run) -> None:
        """If the objective keeps changing, the next would be in vain too, so it waits longer."""
        if self.question is not None:
            self.known.standing.next_look = 2 * Door(run).evaluations + 10
            Door(run).look_again(self.known.standing.next_look)
        self.known.standing.probes += len(self.known.answers)
        self.known.answers, self._review, self.question = [], None, None

    @property
    def pending(self) -> Array | None:
        """The probe that waits for an answer."""
        return self.question if self._heard == len(self.known.answers) else None

    def stored(self, run: Run) -> dict[str, Any]:
        return self.known.fields(Door(run).is_aided)

    def resume(self, run: Run, read: Callable[[str], Array | None]) -> None:
        """From a checkpoint, once the machine has its state."""
        self.known, is_aided = Knowledge.read(read, self.plan.size)
        Door(run).look_again(self.known.standing.next_look)
        if is_aided:  # zeros lead nowhere, and the run then goes on alone
            Door(run).admit(self._solver_again() or np.zeros_like)

    def _solver_again(self) -> solvers.Solve | None:
        now, matrix = self.known.standing, self.known.matrix
        if matrix is None:
            return None
        try:
            self.layout = Layout.of(matrix, self.pattern_of(now).width)
            return solvers.solver_for(now.solver, self.layout, self.known.held, now.shift)
        except (ImportError, MemoryError):
            return None

    def pattern_of(self, now: Standing) -> Stencil | Graph:
        if self.graph is None and self.known.pattern is not None:
            self.graph = Graph(self.known.pattern)
        return self.graph or Stencil(self.plan.size, now.offsets or [0], now.hubs)

    def amend(self, result: dict[str, Any], ending: int) -> None:
        now = self.known.standing
        if now.solver:
            given = "hess" if self.hess else "given" if self.known.pattern is not None else ""
            result["structure"] = Record(
                pattern=given or "stencil", offsets=now.offsets, hubs=now.hubs,
                calls=now.probes + len(self.known.answers), measurements=now.measurements,
                solver=now.solver,
            )  # fmt: skip
        if now.advice and ending in _LIMITS:
            result["message"] += _ADVICE[now.advice]
