"""The learned inverse Hessian: out of one solve, and into the next."""
