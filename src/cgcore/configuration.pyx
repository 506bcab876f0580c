"""Checked settings in the form that the core reads. One may serve many solves at once."""

from .workspace cimport count_bytes


cdef class Configuration:
    def __cinit__(self, Config config, int threads, double maxtime, bint history, bint timing):
        self.config, self.threads, self.maxtime = config, threads, maxtime
        self.history, self.timing = history, timing

    def count_bytes(self, Py_ssize_t n):
        """The memory that a solve needs for n real variables."""
        return count_bytes(&self.config, n)


def fingerprint(method, elements, kind, differences, dict settings not None):
    """A key for all that decides a configuration, or None if some of it could change later."""
    if type(method) is not str:
        return None
    key = [method, elements, kind, differences]
    for name, value in settings.items():
        if not (value is None or isinstance(value, (float, int, str))):
            return None
        key.append(name)
        key.append(value)
        key.append(type(value))  # 1 is a limit and True is a mistake, though they are equal
    return tuple(key)
