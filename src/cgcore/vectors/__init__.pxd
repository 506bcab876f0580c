# All O(n) work: passes, kernels, BLAS and threads.
