"""What a method's name promises its caller: which endings are success, the limits, the words."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field

from cgfast._status import MESSAGES, Status


@dataclass(frozen=True, eq=False)
class Contract:
    stopping: Mapping[str, float] = field(default_factory=dict)  # defaults that are its own
    tolerances: tuple[str, ...] = ("gtol",)  # of which `tol` is the default
    statuses: Mapping[Status, Status] = field(default_factory=dict)  # endings that it renumbers
    words: Mapping[Status, str] = field(default_factory=dict)  # and that it rewords
    headings: Mapping[Status, str] = field(default_factory=dict)  # before the words, by status
    ignored: tuple[str, ...] = ()  # settings
    tests_gap: bool = True  # the default gtol also needs a small optimality gap
    skips_confirmation: bool = False  # end a run with no extra call to confirm the test
    keeps_least_norm: bool = False  # so a singular Hessian may not precondition
    grants_first_gradient: bool = False  # whatever the limit on calls
    gives_hess_inv: bool = False  # unasked

    def status(self, ending: Status) -> Status:
        return self.statuses.get(ending, ending)

    def message(self, ending: Status, words: str = "") -> str:
        heading = self.headings.get(self.status(ending), "")
        return heading + (words or self.words.get(ending, MESSAGES[ending]))


OWN = Contract()
OWN_WITH_MATRIX = Contract(gives_hess_inv=True)
CG_OF_SCIPY = Contract(tests_gap=False, skips_confirmation=True)
BFGS_OF_SCIPY = Contract(tests_gap=False, skips_confirmation=True, gives_hess_inv=True)
LIMITED_MEMORY_OF_SCIPY = Contract(
    stopping={"ftol": 1e7 * sys.float_info.epsilon, "maxiter": 15_000, "maxfev": 15_000},
    tolerances=("gtol", "ftol"),
    statuses={
        Status.FTOL: Status.CONVERGED,
        **dict.fromkeys([Status.MAXFEV, Status.MAXTIME], Status.MAXITER),
        **dict.fromkeys(
            [Status.NOT_FINITE, Status.UNBOUNDED, Status.BAD_GRADIENT, Status.XTOL],
            Status.NO_PROGRESS,
        ),
    },
    words={
        Status.MAXITER: "TOTAL NO. OF ITERATIONS REACHED LIMIT",  # callers match on this
        Status.FTOL: (
            "f falls by less than ftol in an iteration. The gradient may be above gtol; set "
            "ftol=0 to insist on it."
        ),
    },
    headings={
        Status.CONVERGED: "CONVERGENCE: ",
        Status.MAXITER: "STOP: ",
        Status.NO_PROGRESS: "ABNORMAL: ",
        Status.CALLBACK: "STOP: ",
    },
    ignored=("disp",),  # it no longer does anything in SciPy
    tests_gap=False,
    skips_confirmation=True,
    keeps_least_norm=True,
    grants_first_gradient=True,
    gives_hess_inv=True,
)
