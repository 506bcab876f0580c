"""Checked settings in the form that the core reads. One may serve many solves at once."""

from .workspace cimport count_bytes


cdef class Configuration:
    def __cinit__(self, Config config, int threads, double maxtime, bint history, bint timing):
        self.config, self.threads, self.maxtime = config, threads, maxtime
        self.history, self.timing = history, timing

    @property
    def fields(self):
        return self.config

    def count_bytes(self, Py_ssize_t n):
        """The memory that a solve needs for n real variables."""
        return count_bytes(&self.config, n)
