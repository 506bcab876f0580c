"""A preconditioner from the Hessian's sparsity, which a few differences of gradients reveal."""
