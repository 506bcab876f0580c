"""What a review decides, as a table."""

import math

import pytest

from cgfast._structure.policy import (
    Action,
    Costs,
    History,
    Outcome,
    Situation,
    Statistics,
    calls_left,
    decide,
    observe,
)

RUN = Statistics(100, 0, 9.0, 1.0, 0.1, 0.1, 1.0, 1e-6, 0.0, False)
COSTS = Costs(probes=10, setup=40, step=2, total=120)
SLOW = History(calls=100, left=900, steadily_left=900, rate_without=1)
USED = History(calls=100, in_use=True, rate_with=2, rate_without=1)
WORSE = USED._replace(rate_with=0.5, slow_reviews=1)
KNOWN = Situation(next_action=Action.MEASURE)
EAGER, COSTLY = KNOWN._replace(is_eager=True), KNOWN._replace(is_costly=True)
CURVED = SLOW._replace(deviation=0.1)

TABLE = {
    "a slow run samples columns": (SLOW, COSTS, Situation(), Action.SAMPLE),
    "then detects": (SLOW, COSTS, Situation(next_action=Action.DETECT), Action.DETECT),
    "or measures": (SLOW, COSTS, KNOWN, Action.MEASURE),
    "a run near its end does not": (SLOW._replace(left=20), COSTS, Situation(), Action.GO_ON),
    "nor if it could not pay": (SLOW._replace(left=100), COSTS, KNOWN, Action.GO_ON),
    "nor before a share of the set-up": (SLOW._replace(calls=12), COSTS, KNOWN, Action.GO_ON),
    "nor with more probes than calls": (SLOW, COSTS._replace(probes=150), KNOWN, Action.GO_ON),
    "unless calls are costly": (SLOW, COSTS._replace(probes=150), COSTLY, Action.MEASURE),
    "a Hessian that changes fast waits": (CURVED, COSTS, KNOWN, Action.GO_ON),
    "until the run is long": (CURVED._replace(calls=300), COSTS, KNOWN, Action.MEASURE),
    "structure=True looks at once": (History(calls=1), COSTS, EAGER, Action.MEASURE),
    "but not with many probes": (History(calls=1), COSTS._replace(probes=99), EAGER, Action.GO_ON),
    "no solver fits": (SLOW, None, KNOWN, Action.GIVE_UP),
    "an old matrix is checked": (History(), COSTS, KNOWN._replace(has_matrix=True), Action.CHECK),
    "a matrix in use is checked": (USED, COSTS, KNOWN, Action.CHECK),
    "hess is simply called": (USED, COSTS, KNOWN._replace(has_hess=True), Action.MEASURE),
    "not if the end is near": (USED._replace(left_with=5), COSTS, KNOWN, Action.GO_ON),
    "one that does worse is dropped": (WORSE, COSTS, KNOWN, Action.DROP),
    "but not at once if it is hess": (WORSE, COSTS, KNOWN._replace(has_hess=True), Action.MEASURE),
    "the second time for good": (WORSE._replace(drops=1), COSTS, KNOWN, Action.GIVE_UP),
    "unless it had helped": (WORSE._replace(drops=1, has_helped=True), COSTS, KNOWN, Action.DROP),
    "or was far from definite": (WORSE, COSTS, KNOWN._replace(is_shifted=True), Action.POSTPONE),
    "a dropped one waits": (SLOW._replace(drops=1, dropped_at=50), COSTS, KNOWN, Action.GO_ON),
    "unless the run was faster with it": (
        SLOW._replace(drops=1, dropped_at=50, rate_with=5), COSTS, KNOWN, Action.MEASURE
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", TABLE)
def test_the_first_action_of_a_review(name):
    history, costs, known, action = TABLE[name]
    decision = decide(history, RUN._replace(is_preconditioned=history.in_use), costs, known)
    assert decision.action is action
    assert (decision.wait >= 1) == (action in (Action.GO_ON, Action.DROP, Action.POSTPONE))


@pytest.mark.parametrize(
    ("outcome", "action"),
    [(Outcome.READY, Action.FACTORIZE), (Outcome.CHANGED, Action.MEASURE),
     (Outcome.UNCHANGED, Action.GO_ON), (Outcome.INDEFINITE, Action.POSTPONE),
     (Outcome.FAILED, Action.GIVE_UP)],
)  # fmt: skip
def test_the_action_after_each_outcome(outcome, action):
    assert decide(SLOW, RUN, COSTS, KNOWN._replace(outcome=outcome)).action is action


def test_a_solver_that_proves_dear_waits():
    ready = KNOWN._replace(outcome=Outcome.READY)
    assert decide(SLOW, RUN, COSTS._replace(setup=1000), ready).action is Action.POSTPONE


def test_a_matrix_that_the_machine_has_removed_is_given_up():
    assert decide(USED, RUN, COSTS, KNOWN).action is Action.GIVE_UP


def test_the_forecast_is_geometric():
    assert calls_left(50, 1, 0.1, 1e-6) == pytest.approx(250)
    assert calls_left(50, 1, 2, 1e-6) == math.inf
    past = History(calls=50, value=1.0, mean_max_g=1.0, max_g=1.0)
    assert observe(past, RUN).left == pytest.approx(250)
    assert observe(past._replace(in_use=True), RUN._replace(probes=20)).left_with == pytest.approx(
        150
    )
