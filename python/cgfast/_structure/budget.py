"""What a sparse Hessian would cost a run, in calls, and which solver is the cheapest that fits."""

from typing import NamedTuple

from cgfast._settings.memory import room_beside
from cgfast._settings.plan import Plan
from cgfast._sparse import solvers
from cgfast._sparse.patterns import Factor
from cgfast._sparse.solvers import Estimate
from cgfast._structure.policy import Costs

_COSTLY = 1e4  # the price of a call under costly=True, in vector additions
_FEW_PROBES = 40  # that a measurement may take however few the variables
_SEARCH_ADDS = 1200  # for each entry of a pattern that is to be found and analysed
_INVITED = 5  # a factor on the price of a call, if the caller has given a pattern or a matrix
_USUAL_BYTES, _USUAL_VECTORS = 512 * 2**20, 10
_SETUPS, _SETUPS_ON_BOUNDS = 2, 4  # that a run can expect
# A frustrated lattice defeats classical multigrid, and its Hessian needs shift after shift.
_FRUSTRATED_STEPS, _FRUSTRATED_SETUPS = 300, 8
_MODEL_STEPS, _MODEL_ADDS, _MODEL_VECTORS = 15, 200, 45  # of the box model, beside its solver


class Shape(NamedTuple):
    probes: int  # of one measurement
    entries: float  # in a row
    width: int
    factor: Factor
    is_known: bool = True  # the pattern
    is_stencil: bool = False
    multigrid_steps: float = 0  # that it has been seen to need
    is_frustrated: bool = False
    is_in_use: bool = False


class Budget:
    def __init__(self, plan: Plan, n: int, rank: int, is_invited: bool) -> None:
        self._n, self._rank, self._plan = n, rank, plan
        self._invitation = _INVITED if is_invited else 1
        room = room_beside(plan.configuration.count_bytes(plan.size)) / (8 * self._n)
        usual = max(_USUAL_BYTES / (8 * self._n), _USUAL_VECTORS)
        self.vectors = room if plan.settings.get("structure") or plan.costly else min(room, usual)

    def _price(self, shape: Shape) -> float:
        """Of a call, with the solver's own work, in vector additions."""
        usual = self._invitation * (25 + 12 * shape.entries / self._rank)
        return _COSTLY if self._plan.costly else usual

    def _setup(self, shape: Shape, solver: Estimate, on_bounds: bool) -> float:
        adds = solver.setup + 40 * shape.entries
        if on_bounds and solver.name == "band":
            adds += _MODEL_STEPS * (solver.setup + solver.solve + _MODEL_ADDS)
        return 1 + adds / self._price(shape)

    def _costs(self, shape: Shape, solver: Estimate, on_bounds: bool) -> Costs:
        setup, step = self._setup(shape, solver, on_bounds), 1 + solver.solve / self._price(shape)
        setups = _SETUPS_ON_BOUNDS if on_bounds and solver.name != "band" else _SETUPS
        steps = max(solver.steps, shape.multigrid_steps * (solver.name == "multigrid"))
        if shape.is_frustrated:
            steps = max(steps, _FRUSTRATED_STEPS * (solver.name == "multigrid"))
            setup *= 1 if shape.is_in_use else _FRUSTRATED_SETUPS
        total = _SETUPS * shape.probes + setups * setup + steps * step
        search = 0 if shape.is_known else _SEARCH_ADDS * shape.entries / self._price(shape)
        return Costs(shape.probes, setup, step, total + search)

    def _fits(self, shape: Shape, solver: Estimate, is_boxed: bool) -> bool:
        measuring = 12 + shape.probes + (2 if shape.is_stencil else 4) * shape.entries
        solving = 6 + 2 * shape.entries + solver.vectors
        solving += _MODEL_VECTORS * (is_boxed and solver.name == "band")
        return max(measuring, solving) <= self.vectors

    def choices(self, shape: Shape, is_boxed: bool, on_bounds: bool) -> list[tuple[str, Costs]]:
        """The solvers that fit in the memory, the cheapest first, installed or not."""
        few = _FEW_PROBES if shape.is_known else min(_FEW_PROBES, self._n / 3)
        if shape.probes > max(self._n / 4, few):  # pairs would do as well in so many calls
            return []
        every = solvers.estimates(
            self._n, shape.entries, shape.width, shape.factor, shape.is_stencil
        )
        fitting = (one for one in every if self._fits(shape, one, is_boxed))
        costs = ((one.name, self._costs(shape, one, on_bounds)) for one in fitting)
        return sorted(costs, key=lambda choice: choice[1].total)
