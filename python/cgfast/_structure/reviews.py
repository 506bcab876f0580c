"""Carries out the policy's actions while the run is paused between two line searches.

An action depends only on what is known, the paused run and the answers to its own probes. So after
an interruption, or from a checkpoint, it is made again from its start with the same answers.
"""

import functools
import math
from typing import Any

import numpy as np

from cgfast._core.engine import Layout, Pause, Run
from cgfast._result import Structure
from cgfast._settings.checks import UNLIMITED
from cgfast._settings.plan import Plan
from cgfast._sparse import detection, solvers, storage
from cgfast._sparse.patterns import Graph, Stencil, factor_of_grid
from cgfast._sparse.site import Probing, Site
from cgfast._sparse.solvers import Solve, System
from cgfast._sparse.storage import Read
from cgfast._status import Status
from cgfast._structure import actions, knowledge, policy
from cgfast._structure.budget import Budget, Shape
from cgfast._structure.coordinates import NoNearestPoint, coordinates_for
from cgfast._structure.knowledge import Knowledge
from cgfast._structure.policy import Action, Costs, Decision, Outcome, Situation, Statistics
from cgfast._types import Array, Function

_LIMITS = (Status.MAXITER, Status.MAXFEV, Status.MAXTIME)
_ENDINGS = (Action.GO_ON, Action.POSTPONE, Action.DROP, Action.GIVE_UP)  # of a review
_ADVICE = {
    "pattern": " The Hessian seems sparse: hess_sparsity= could save most of these calls.",
    "multigrid": " PyAMG could save most of these calls: pip install 'cgfast[multigrid]'.",
}
_LEAST_ERROR = 1e-8  # of a matrix, relative to a row
_OVERRUN = 3  # the calls that a detection may take, over those that it was expected to


class Reviews:
    """It holds nothing of the run's, so that it is freed with the run."""

    def __init__(self, plan: Plan, hess: Function | None, layout: Layout) -> None:
        self._plan, self._hess = plan, hess
        self._coordinates = coordinates_for(plan.settings.get("manifold"), layout)
        self._n, given = self._coordinates.n, plan.settings.get("hess_sparsity")
        self._given = None if given is None else Graph(self._coordinates.from_pattern(given))
        # The core replaces these two together with the run's own state; see `Pause.commit`.
        self.known = Knowledge(
            next_review=plan.configuration.first_review, pattern=self._given,
            source="given" if self._given else "",
        )  # fmt: skip
        self.answers: list[Array | None] = []
        self._system: System | None = None
        self._site: Site | None = None  # of the review under way
        self._task: Probing[Knowledge] | None = None
        self._question: Array | None = None
        self._heard = 0  # answers that the task has been sent

    # What the core calls.

    @property
    def question(self) -> Array | None:
        """The probe that waits for an answer."""
        return self._question if self._heard == len(self.answers) else None

    def answer(self, gradient: Array | None) -> None:
        self.answers.append(gradient)

    def work(self, run: Run) -> None:
        """Make one action, or go on with one as far as its next probe."""
        task, self._task, self._question = self._task, None, None
        with np.errstate(all="ignore"):
            try:
                if task is None:
                    self._begin_action(Pause(run))
                else:
                    self._continue(Pause(run), task, self.answers[self._heard])
            except (MemoryError, NoNearestPoint):
                self._commit(Pause(run), self.known._replace(outcome=Outcome.FAILED))

    def objective_changed(self, run: Run, has_ended: bool) -> None:
        """After an ending the matrix is checked at once. Amid a run, probes may well be in vain."""
        pause, known = Pause(run), self.known
        calls = pause.evaluations + known.probes
        history = known.history._replace(value=math.nan, calls=calls, probes=known.probes)
        wait = known.next_review - pause.evaluations
        if has_ended:
            history = policy.for_next_objective(history, calls, known.probes)
            known = known._replace(is_stale=known.matrix is not None)
            wait = 0 if known.is_stale else wait
        elif self._question is not None or known.outcome is not Outcome.NONE:
            wait = pause.evaluations + 10
        known = known._replace(
            history=history, check=None, orphan=None, next_shift=None,
            is_stale=known.is_stale and known.matrix is not None,
        )  # fmt: skip
        if history.in_use and not pause.has_solver:
            self._go_on(pause, self._unused(known), wait, False)
        else:
            self._go_on(pause, known, wait)

    def amend(self, result: dict[str, Any], ending: int) -> None:
        known, calls = self.known, self.known.probes + len(self.answers)
        if calls or known.solver:
            stencil = known.pattern if isinstance(known.pattern, Stencil) else None
            fields = {
                "pattern": known.source or "none", "offsets": stencil.offsets if stencil else [],
                "hubs": stencil.dense_rows if stencil else [], "calls": calls,
                "measurements": known.measurements, "solver": known.solver or "none",
            }  # fmt: skip
            stored = storage.fields_of(known.pattern, None) | self._coordinates.fields()
            result["structure"] = Structure(fields, stored=stored, n=self._plan.size)
        if known.advice and ending in _LIMITS:
            result["message"] += _ADVICE[known.advice]

    # Warm starts and checkpoints.

    def exported(self) -> dict[str, Array] | None:
        """For `hess_inv`: the pattern of a Hessian that is in use, and its matrix."""
        known = self.known
        if not (known.history.in_use or known.is_stale):
            return None
        fields = storage.fields_of(known.pattern, known.matrix) | self._coordinates.fields()
        fields |= storage.matrix_fields("basis", known.basis)
        return fields | {"source": np.array(known.source)}

    def take_up(self, run: Run, exported: dict[str, Array]) -> bool:
        """Before the first evaluation. It is refused if the caller's pattern has more entries."""
        n, read = self._n, exported.get
        if storage.size_of(exported, self._plan.size) != n:
            return False
        pattern, matrix = storage.read_pattern(read, n), storage.read_matrix(read, "matrix", n)
        if not pattern or not self._is_covered_by(pattern):
            return False
        known = self.known._replace(
            pattern=pattern, source=str(exported["source"]), matrix=matrix,
            basis=storage.read_matrix(read, "basis", n, self._plan.size),
            is_stale=matrix is not None,
        )  # fmt: skip
        self._go_on(Pause(run), known, 1)
        return True

    def _is_covered_by(self, pattern: Any) -> bool:
        return not self._given or (pattern and not (self._given.marks() > pattern.marks()).nnz)

    def stored(self, run: Run) -> dict[str, Any]:
        return knowledge.fields_of(self.known, self.answers, Pause(run).is_preconditioned)

    def resume(self, run: Run, read: Read, pending: Array) -> None:
        """From a checkpoint, once the machine has its state. A new pattern replaces the old."""
        pause = Pause(run)
        probe = None if np.array_equal(pending, pause.pending()) else pending
        known, answers, is_installed = knowledge.restored(read, self._n, self._plan.size, probe)
        known = known._replace(next_review=known.next_review or self.known.next_review)
        self.known, self.answers = known, answers
        pause.review_at(known.next_review)
        if is_installed:
            pause.reinstall(self._solver_again())
        if not self._is_covered_by(known.pattern) and known.source != "hess":
            fresh = Knowledge(pattern=self._given, source="given", probes=known.probes)
            self._go_on(pause, fresh, 0, False)

    def _solver_again(self) -> Solve | None:
        known = self.known
        if known.matrix is None or known.outcome is Outcome.READY:
            return None  # this review will make one
        try:
            solve = actions.solver_of(known, self._system_of(known), self._keeps_least_norm)
        except (ImportError, MemoryError):  # the run then goes on without
            return None
        return storage.in_basis(solve, known.basis)

    # One action.

    @property
    def _keeps_least_norm(self) -> bool:
        return self._plan.contract.keeps_least_norm

    @functools.cached_property
    def _budgets(self) -> list[Budget]:
        rank = self._coordinates.rank
        return [Budget(self._plan, self._n, rank, is_invited) for is_invited in (False, True)]

    def _system_of(self, known: Knowledge) -> System:
        assert known.pattern is not None
        if self._system is None or self._system.source is not known.matrix:
            self._system = System(known.matrix, known.pattern, self._system)
        return self._system

    def _next_action(self, known: Knowledge) -> Action:
        if known.pattern or self._hess:
            return Action.MEASURE
        return Action.DETECT if known.entries else Action.SAMPLE

    def _shape(self, known: Knowledge) -> Shape:
        pattern, n = known.pattern, self._n
        if pattern is None:  # a guess: a plane mesh, or a chain if nothing is known
            width = int((n * known.entries / 3) ** 0.5)
            probes = detection.expected_calls(known.entries) if known.entries else 0
            factor = factor_of_grid(n, known.entries, width)
            return Shape(probes, known.entries or 1, width, factor, not known.entries)
        probes = 0 if self._hess else pattern.calls
        if isinstance(pattern, Graph):
            return Shape(probes, pattern.entries, pattern.width, pattern.factor)
        width = self._system_of(known).ordering[1] if known.matrix is not None else known.width
        width = width or pattern.width
        factor = factor_of_grid(n, pattern.entries, width)
        return Shape(probes, pattern.entries, width, factor, is_stencil=True)

    def _cheapest(self, known: Knowledge, site: Site | None) -> tuple[Knowledge, str, Costs | None]:
        """There is a site only in a box."""
        is_invited = known.source in ("given", "hess") or known.is_stale
        shape = self._shape(known)._replace(
            multigrid_steps=known.multigrid_steps, is_frustrated=known.is_frustrated,
            is_in_use=known.history.in_use,
        )  # fmt: skip
        on_bounds = site is not None and actions.is_on_bounds(site)
        for name, costs in self._budgets[is_invited].choices(shape, site is not None, on_bounds):
            if solvers.is_installed(name, known.outcome in (Outcome.READY, Outcome.UNCHANGED)):
                is_new = known.outcome is Outcome.UNCHANGED and name != known.solver
                return known._replace(outcome=Outcome.READY) if is_new else known, name, costs
            if name == "multigrid":
                known = known._replace(advice="multigrid")
        return known, "", None

    def _site_at(self, pause: Pause, known: Knowledge) -> Site:
        if self._site is None or self._site.relative != known.step:
            self._site = self._coordinates.site(pause, known.step)
        return self._site

    def _begin_action(self, pause: Pause) -> None:
        known, self._heard = self.known, 0
        if known.orphan is not None:
            self._continue(pause, _ignoring(known), None)
            return
        run = Statistics(pause.evaluations + known.probes, known.probes, *pause.statistics())
        if known.outcome is Outcome.NONE:
            known = known._replace(history=policy.observe(known.history, run))
        situation = Situation(
            known.outcome, self._next_action(known), known.is_stale, self._hess is not None,
            bool(self._plan.settings.get("structure")), self._plan.costly,
            known.shift is not None and 10.0**known.shift > 10 * max(known.noise, _LEAST_ERROR),
        )  # fmt: skip
        if early := policy.without_costs(known.history, situation):
            self._end_review(pause, known, early)
            return
        site = self._site_at(pause, known) if pause.has_box else None
        known, name, costs = self._cheapest(known, site)
        situation = situation._replace(outcome=known.outcome)  # another solver may be cheaper
        decision = policy.decide(
            known.history, run, None if pause.is_rescaled else costs, situation
        )
        if decision.action in _ENDINGS:
            self._end_review(pause, known, decision)
            return
        site = self._site_at(pause, known)
        if decision.action is Action.FACTORIZE and costs:
            self._factorize(pause, known, site, name, costs)
        elif decision.action is Action.MEASURE and self._hess:
            pause.release()
            of_x = functools.partial(actions.evaluate_hess, self._hess)
            self._commit(pause, actions.take_hess(known, self._coordinates.hessian(site, of_x)))
        else:
            if decision.action is Action.MEASURE:
                self._release(pause)
            task = _task_for(decision.action, known, site, situation)
            self._continue(pause, self._coordinates.probing(task, site), None)

    def _release(self, pause: Pause) -> None:
        pause.release()
        if self._system:
            self._system.release()

    def _continue(self, pause: Pause, task: Probing[Knowledge], gradient: Array | None) -> None:
        """Send the task its start, or the next answer."""
        if task.gi_suspended:  # type: ignore[attr-defined]
            self._heard += 1
            if self.known.orphan is None and (gradient is None or not np.isfinite(gradient).all()):
                self._commit(pause, self.known._replace(outcome=Outcome.FAILED))
                return
        try:
            question = task.send(gradient)  # type: ignore[arg-type]
        except StopIteration as finished:
            self._commit(pause, finished.value)
        else:
            self._task, self._question = task, question

    def _factorize(
        self, pause: Pause, known: Knowledge, site: Site, name: str, costs: Costs
    ) -> None:
        pause.release()
        system = self._system_of(known)
        offset = self._coordinates.offset(site, system.matrix)
        known, solve, move = actions.factorize(
            known._replace(width=system.ordering[1], offset=offset), site, system, name,
            self._keeps_least_norm, pause.is_overdue,
        )  # fmt: skip
        if solve is None:
            self._commit(pause, known)
        elif not (site.box and pause.is_overdue()):  # which may have cut the box model short
            history = known.history
            if not history.in_use:  # the search for the pattern is not held against the matrix
                spent = max(known.probes - history.probes - costs.probes, 0)
                history = history._replace(
                    calls=history.calls + spent, probes=history.probes + spent, in_use=True,
                    patience=1, has_helped=False,
                )  # fmt: skip
            known = known._replace(history=history, next_shift=None, is_stale=False)
            solve = storage.in_basis(solve, known.basis)
            self._go_on(pause, known, policy.interval(history, costs), solve, move)

    def _unused(self, known: Knowledge) -> Knowledge:
        self._system = None
        history = known.history._replace(in_use=False, slow_reviews=0)
        return known._replace(
            history=history, matrix=None, basis=None, active=None, check=None, is_stale=False
        )

    def _end_review(self, pause: Pause, known: Knowledge, decision: Decision) -> None:
        if decision.action is Action.GO_ON:
            self._go_on(pause, known, decision.wait)
            return
        if decision.action is Action.DROP:
            drops, calls = known.history.drops + 1, known.history.calls
            known = known._replace(history=known.history._replace(drops=drops, dropped_at=calls))
        wait = UNLIMITED if decision.action is Action.GIVE_UP else decision.wait
        self._go_on(pause, self._unused(known), wait, False)

    def _commit(self, pause: Pause, known: Knowledge) -> None:
        """Within a review."""
        if known.matrix is not None and known.matrix is not self.known.matrix:
            known = self._coordinates.with_new_matrix(known)
        pause.commit(known._replace(probes=known.probes + len(self.answers)), None, None)

    def _go_on(
        self, pause: Pause, known: Knowledge, wait: float, solve: Solve | bool | None = None,
        move: Array | None = None,
    ) -> None:  # fmt: skip
        """`solve` is a new solver, None to keep what there is, or False to remove that."""
        known = known._replace(
            outcome=Outcome.NONE, probes=known.probes + len(self.answers),
            next_review=int(min(max(pause.evaluations + wait, 1), UNLIMITED)),
        )  # fmt: skip
        self._task = self._question = self._site = None
        pause.commit(known, solve, move)


def _ignoring(known: Knowledge) -> Probing[Knowledge]:
    assert known.orphan is not None
    yield known.orphan
    return known._replace(orphan=None)


def _task_for(
    action: Action, known: Knowledge, site: Site, situation: Situation
) -> Probing[Knowledge]:
    affordable = policy.affordable_probes(known.history, situation)
    if action is Action.SAMPLE:
        return actions.sample(known, site)
    if action is Action.DETECT:
        most = max(_OVERRUN * detection.expected_calls(known.entries), affordable)
        return actions.detect(known, site, most)
    if action is Action.MEASURE:
        return actions.measure(known._replace(matrix=None), site, affordable)
    return actions.check(known, site)
