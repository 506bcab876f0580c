from .state cimport Config


cdef class Configuration:
    cdef Config config
    cdef readonly int threads
    cdef readonly double maxtime
    cdef readonly bint history, timing
