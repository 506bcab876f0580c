from cgfast._types import Array

def cholesky_cost(starts: Array, columns: Array, most: float) -> tuple[float, float]: ...
def colour_columns(
    starts: Array, columns: Array, is_long: Array, order: Array, most: int
) -> Array | None: ...
def peel(
    sums: Array,
    variables: Array,
    groups: Array,
    factors: Array,
    noise: Array,
    members: Array,
    base: int,
    slack: float,
) -> tuple[Array, Array, Array]: ...
