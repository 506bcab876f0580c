"""When a run measures its sparse Hessian and preconditions with it, and how it stores that."""
