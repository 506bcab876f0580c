"""Sparse Hessians: their patterns, their entries by differences, and solvers. None knows the run."""
