"""Sparse Hessians: patterns, their entries by differences, and solvers. None knows the run."""
