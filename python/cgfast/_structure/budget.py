"""Whether structure would pay. Rent, then buy: spend on it only what the calls so far have cost."""

import math
from typing import NamedTuple

from cgfast._settings.memory import room_beside
from cgfast._settings.plan import Plan
from cgfast._structure.solvers import Choice, choices

_PRICE = 50.0  # of a call of a cheap objective with the solver's own work, in vector adds
_INVITED = 5  # a factor on that, if the caller has given a pattern
_DEAR = 1e5  # of one under structure=True
_USUAL_BYTES, _USUAL_VECTORS = 512 * 2**20, 10
_SETUPS, _SETUPS_ON_BOUNDS = 2, 10  # that a run can expect
_MODEL_STEPS, _MODEL_ADDS = 15, 200  # of box_model, and what each costs beside its solver
_RENT = 0.4  # the share of a set-up that must have been spent on calls
_MARGIN = 1.5  # since the calls that remain are a rough forecast
_HORIZON = 20  # times the calls so far: the most that it is believed
FEWEST_LEFT = 40  # calls, below which no pattern could pay


class Shape(NamedTuple):
    calls: int  # of one measurement
    entries: float  # in a row
    width: int
    on_bounds: bool  # some variables are held


class Budget:
    def __init__(self, plan: Plan, invited: bool) -> None:
        self.n, self.eager = plan.size, bool(plan.settings.get("structure"))
        self.price = _DEAR if self.eager else _PRICE * (_INVITED if invited else 1)
        room = room_beside(plan.configuration.count_bytes(plan.size)) / (8 * self.n)
        usual = max(_USUAL_BYTES / (8 * self.n), _USUAL_VECTORS)
        self.vectors = room if self.eager else min(room, usual)

    def cost(self, shape: Shape, choice: Choice) -> float:
        """Of the rest of a run that uses it, in calls."""
        setups = _SETUPS_ON_BOUNDS if shape.on_bounds and choice.name != "band" else _SETUPS
        return setups * self.setup(shape, choice) + choice.steps * (1 + choice.solve / self.price)

    def setup(self, shape: Shape, choice: Choice) -> float:
        """In calls."""
        adds = choice.setup + 20 * shape.entries
        if shape.on_bounds and choice.name == "band":
            adds += _MODEL_STEPS * (choice.setup + choice.solve + _MODEL_ADDS)
        return shape.calls + 1 + adds / self.price

    def choose(self, shape: Shape, multigrid: bool) -> Choice | None:
        """The cheapest solver that fits."""
        measuring = 8 + shape.calls + 2 * shape.entries
        fitting = [
            choice
            for choice in choices(self.n, shape.entries, shape.width)
            if max(measuring, choice.vectors + 2 * shape.entries) <= self.vectors
            and (multigrid or choice.name != "multigrid")
        ]
        return min(fitting, key=lambda choice: self.cost(shape, choice), default=None)

    def pays(self, shape: Shape, choice: Choice, calls: int, left: float) -> bool:
        return self.eager or (
            calls >= max(_RENT * self.setup(shape, choice), shape.calls)
            and min(left, _HORIZON * calls) > _MARGIN * self.cost(shape, choice)
        )


def calls_left(calls: int, before: float, now: float, gtol: float) -> float:
    """If the gradient goes on falling as it did, from `before` to `now`, in so many calls."""
    if not 0 < now < before < math.inf:
        return math.inf
    return calls * math.log(max(now / max(gtol, 1e-12 * now), 1)) / math.log(before / now)
