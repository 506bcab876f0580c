"""When to find a sparse Hessian, measure it, refresh it and drop it: pure functions of scalars.

A run is reviewed now and then between two line searches. `observe` enters its progress in the
history, and `decide` then names one action at a time until the run is to go on. Nothing is spent on
a Hessian until the calls so far have cost a good share of it, and those that remain seem to cost
more.
"""

import math
from enum import Enum, auto
from typing import NamedTuple

_FAST = 10.0  # a fall of the gradient between two reviews, which shows that the matrix helps
_FEWEST_LEFT = 40  # calls, below which no Hessian could pay
_SPENT_SHARE = 0.4  # of a set-up, that the calls so far must have cost
_MARGIN = 1.25  # since the calls that remain are a rough forecast
_HORIZON = 20  # times the calls so far: the most that the forecast is believed
_QUADRATIC = 3e-3  # a deviation from a quadratic, under which a Hessian stays valid for long
_LONG_RUN, _LONG_FORECAST = 200, 1000  # calls
_DECAY = 0.5  # of old evidence, at each review
_SLOW_REVIEWS = 8  # in a row, after which the run is tried without; twice as many each time
_RETRY = 4  # times the calls at which it was dropped
_ROUNDING = 1e-13  # of the gradient, relative to its peak: the run is about to end


class Action(Enum):
    GO_ON = auto()
    SAMPLE = auto()  # a few columns, which show a stencil, or how sparse the Hessian is
    DETECT = auto()  # any pattern, with its entries
    MEASURE = auto()
    CHECK = auto()  # whether the Hessian has changed
    FACTORIZE = auto()
    POSTPONE = auto()  # go on without the matrix until it may be definite, or worth its solver
    DROP = auto()  # go on without it, to see whether that is faster
    GIVE_UP = auto()


class Outcome(Enum):
    """Of the last action in this review."""

    NONE = auto()
    LEARNED = auto()  # something of the pattern
    CHANGED = auto()  # the Hessian, by the check
    UNCHANGED = auto()
    READY = auto()  # a matrix is to be factorized
    INDEFINITE = auto()  # whatever the shift
    FAILED = auto()


class Statistics(NamedTuple):
    """Of the run, at a review."""

    calls: int
    probes: int  # among those
    first_value: float
    value: float
    max_g: float
    mean_max_g: float  # a running mean
    peak_g: float
    gtol: float
    deviation: float  # of f from a quadratic, over the latest steps
    is_preconditioned: bool


class Costs(NamedTuple):
    """In calls."""

    probes: int  # to find or measure the matrix once
    setup: float  # of its solver
    step: float  # one iteration with it
    total: float  # the rest of a run with it


class History(NamedTuple):
    calls: int = 0  # these five at the last review
    probes: int = 0
    value: float = math.nan
    max_g: float = 0.0
    mean_max_g: float = 0.0
    left: float = 0.0  # the calls that were forecast then
    steadily_left: float = 0.0  # and at the review before too
    deviation: float = 0.0  # a decaying maximum
    in_use: bool = False
    left_with: float = math.inf  # the steps that remain, at the last rate with the Hessian
    rate_with: float = 0.0  # the last decrease of f for each call, with the Hessian
    rate_without: float = 0.0
    has_helped: bool = False  # since it was last taken up
    slow_reviews: int = 0
    drops: int = 0
    dropped_at: int = 0
    began_at: int = 0  # the calls at which the present objective was taken up
    earlier_calls: int = 0  # of the objectives before it, as many of which may follow
    patience: int = 1  # a factor on the time to the next review


class Situation(NamedTuple):
    """What is known, and what the caller has asked for."""

    outcome: Outcome = Outcome.NONE
    next_action: Action = Action.SAMPLE  # that would bring a matrix nearer
    has_matrix: bool = (
        False  # from an earlier objective: it is to be checked, and replaced if need be
    )
    has_hess: bool = False
    is_eager: bool = False  # structure=True
    is_costly: bool = False
    is_shifted: bool = False  # by more than its error, so the Hessian was not definite


class Decision(NamedTuple):
    action: Action
    wait: float = 0  # evaluations until the next review


def calls_left(calls: int, before: float, now: float, gtol: float) -> float:
    """If the gradient goes on falling as it did, from `before` to `now`, in so many calls."""
    if not 0 < now < before < math.inf:
        return math.inf
    return calls * math.log(max(now / max(gtol, 1e-12 * now), 1)) / math.log(before / now)


def _forecast(past: History, run: Statistics, since: int, rate: float) -> float:
    """By the fall of the gradient, or by that of the decreases, which go as its square."""
    if not past.mean_max_g or run.mean_max_g < _ROUNDING * run.peak_g:
        return 0
    before = [past.mean_max_g]
    if rate > 0 and not past.drops:
        before.append(run.mean_max_g * (max(past.rate_without, 0) / rate) ** 0.5)
    return min(*(calls_left(since, one, run.mean_max_g, run.gtol) for one in before), 1e18)


def observe(past: History, run: Statistics) -> History:
    since = max(run.calls - past.calls, 1)
    rate = ((run.first_value if math.isnan(past.value) else past.value) - run.value) / since
    now = past._replace(
        calls=run.calls, probes=run.probes, value=run.value, max_g=run.max_g,
        mean_max_g=run.mean_max_g,
    )  # fmt: skip
    if past.in_use:
        steps = max(since - (run.probes - past.probes), 1)
        was_fast, is_slow = _FAST * run.max_g < past.max_g, 2 * run.mean_max_g > past.mean_max_g > 0
        return now._replace(
            left_with=calls_left(steps, past.max_g, run.max_g, run.gtol),
            has_helped=past.has_helped or was_fast or rate > past.rate_without,
            rate_with=rate, rate_without=_DECAY * past.rate_without,
            slow_reviews=past.slow_reviews + 1 if is_slow else 0,
        )  # fmt: skip
    left = _forecast(past, run, since, rate) + past.earlier_calls
    deviation = max(run.deviation, _DECAY * past.deviation)
    return now._replace(
        rate_without=rate, left=left, steadily_left=min(left, past.left), deviation=deviation
    )


def for_next_objective(past: History, calls: int, probes: int) -> History:
    """A matrix may pay over a sequence of runs, if each is long enough to be shortened."""
    is_long = calls - past.began_at > 2 * _FEWEST_LEFT
    earlier = past.earlier_calls + calls - past.began_at if is_long else 0
    return History(calls, probes, in_use=past.in_use, began_at=calls, earlier_calls=earlier)


def affordable_probes(history: History, known: Situation) -> float:
    """Never more than the calls that seem to remain, unless the caller wants a look at once."""
    if known.is_eager or known.is_costly:
        return max(min(4 * history.calls, history.left), _FEWEST_LEFT * known.is_eager)
    return history.calls


def _pays(history: History, costs: Costs, known: Situation) -> bool:
    if costs.probes > affordable_probes(history, known):
        return False
    return known.is_eager or (
        history.calls >= _SPENT_SHARE * costs.setup
        and min(history.left, _HORIZON * history.calls) > _MARGIN * costs.total
    )


def _is_too_early(history: History, known: Situation) -> bool:
    if history.rate_without >= history.rate_with and history.calls < _RETRY * history.dropped_at:
        return True
    if history.calls < history.dropped_at * (1 + (history.drops - 1) / 4):
        return True
    is_short = history.calls < _LONG_RUN and history.steadily_left < _LONG_FORECAST
    would_go_stale = history.deviation > _QUADRATIC and is_short and not known.is_costly
    return not known.is_eager and (history.left < _FEWEST_LEFT or would_go_stale)


def interval(history: History, costs: Costs) -> float:
    """Between reviews, so that refreshing takes no longer than the steps do, once a run is long."""
    steps = min(costs.setup / costs.step, history.calls)
    return history.patience * max(steps, costs.probes / 2, 4)


def _later(history: History) -> Decision:
    return Decision(Action.GO_ON, max(history.calls / 4, 6))


def without_costs(history: History, known: Situation) -> Decision | None:
    """Most reviews come too early, which shows before any cost is worked out."""
    is_idle = known.outcome in (Outcome.NONE, Outcome.LEARNED)
    is_idle &= not (history.in_use or known.has_matrix)
    return _later(history) if is_idle and _is_too_early(history, known) else None


def _while_unused(history: History, costs: Costs, known: Situation) -> Decision:
    pays = known.next_action is Action.SAMPLE or _pays(history, costs, known)
    return Decision(known.next_action) if pays else _later(history)


def _until_definite(history: History) -> Decision:
    """A minimum is still far away, and the matrix is not to blame."""
    return Decision(Action.POSTPONE, max(0.6 * history.calls, 6))


def _while_used(history: History, costs: Costs, known: Situation) -> Decision:
    if history.left_with * costs.step < costs.probes + costs.setup:  # a refresh could not pay
        return Decision(Action.GO_ON, interval(history, costs))
    # The caller's own Hessian costs no calls to refresh, so it is given longer.
    is_worse = history.rate_with <= history.rate_without and not known.has_hess
    if history.slow_reviews <= (0 if is_worse else _SLOW_REVIEWS << min(history.drops, 30)):
        return Decision(Action.MEASURE if known.has_hess else Action.CHECK)
    if known.is_shifted:
        return _until_definite(history)
    if history.drops and not history.has_helped:
        return Decision(Action.GIVE_UP)
    return Decision(Action.DROP, max(history.calls / 8, 10))


def _with_a_matrix(history: History, costs: Costs, known: Situation) -> Decision:
    """Only now is the cost of its solver known, which on a random graph is far above a mesh's."""
    is_in_reach = 2 * history.calls > _SPENT_SHARE * costs.setup
    if is_in_reach or history.in_use or known.is_eager or known.has_matrix:
        return Decision(Action.FACTORIZE)
    return Decision(Action.POSTPONE, history.calls)


def decide(history: History, run: Statistics, costs: Costs | None, known: Situation) -> Decision:
    """`costs` is None if no solver fits in the memory."""
    if early := without_costs(history, known):
        return early
    was_rejected = history.in_use and not run.is_preconditioned  # no descent, or a stall
    if costs is None or was_rejected or known.outcome is Outcome.FAILED:
        return Decision(Action.GIVE_UP)
    if known.outcome is Outcome.READY:
        return _with_a_matrix(history, costs, known)
    if known.outcome is Outcome.CHANGED:
        return Decision(Action.MEASURE)
    if known.outcome is Outcome.UNCHANGED:
        return Decision(Action.GO_ON, interval(history, costs))
    if known.outcome is Outcome.INDEFINITE:
        return _until_definite(history)
    if known.has_matrix:
        return Decision(Action.MEASURE if known.has_hess else Action.CHECK)
    return (_while_used if history.in_use else _while_unused)(history, costs, known)
