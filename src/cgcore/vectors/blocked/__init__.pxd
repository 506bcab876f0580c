# The parts of kernels_blas.pyx, which work on a block of each vector at a time.
