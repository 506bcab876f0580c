"""Why a run ended. The build reads the numbers from here, for the core."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended. 0 to 3 and 99 mean what they do in SciPy's CG."""

    RUNNING = -1
    CONVERGED = 0
    MAXITER = 1
    NO_PROGRESS = 2
    NOT_FINITE = 3
    MAXFEV = 4
    MAXTIME = 5
    UNBOUNDED = 6
    BAD_GRADIENT = 7
    FTOL = 8
    XTOL = 9
    INTERRUPTED = 10
    CALLBACK = 99


Status.__module__ = "cgfast"  # pickles name it

MESSAGES = {
    Status.RUNNING: "The run has not ended; this is the best point so far.",
    Status.CONVERGED: "Optimization terminated successfully.",
    Status.MAXITER: (
        "Maximum number of iterations has been exceeded. Raise maxiter, or start again from x."
    ),
    Status.NO_PROGRESS: (
        "No further progress at this precision: f has noise or a kink here, or gtol is below the "
        "accuracy of the gradient. Loosen gtol, rescale x, or give a more exact jac."
    ),
    Status.NOT_FINITE: (
        "f or its gradient is NaN or infinite at x0. Start inside the domain of the function."
    ),
    Status.MAXFEV: (
        "Maximum number of function evaluations has been reached. Raise maxfev, or start again "
        "from x."
    ),
    Status.MAXTIME: "The time limit has been reached. Raise maxtime, or start again from x.",
    Status.UNBOUNDED: (
        "f appears to be unbounded below. Check its sign, add a penalty, or start nearer a minimum."
    ),
    Status.BAD_GRADIENT: (
        "The gradient contradicts f: f rises where the gradient says that it falls. Check jac, "
        "for instance with cgfast.check_gradient."
    ),
    Status.FTOL: (
        "f fell by less than ftol in one iteration, but the gradient is above gtol. Lower ftol "
        "to go on."
    ),
    Status.XTOL: (
        "The step was within xtol or xrtol, but the gradient is above gtol. Lower it to go on."
    ),
    Status.INTERRUPTED: "An exception ended the run. Start again from x, the best point so far.",
    Status.CALLBACK: "`callback` raised `StopIteration`. Start again from x to go on.",
}
# Added to the message of a success at x0, by a tolerance that is taken at its word.
AT_START = (
    " x0 already meets the tolerance, so no step was taken. If it is no minimum, f or x has other "
    "units than gtol presumes: lower gtol, give grtol, or use method 'auto' with neither."
)
# For an estimate of the gradient that is zero within its error.
NOISE_MESSAGES = {
    Status.CONVERGED: (
        "Optimization terminated successfully: the gradient is zero within {:.1e}, which is "
        "as near as the noise in f and the rounding of x allow."
    ),
    Status.NO_PROGRESS: (
        "gtol cannot be verified: the gradient is zero within {:.1e}, the least error that the "
        "noise in f allows its differences. Ask for twice that, leave gtol out, or give jac."
    ),
}
