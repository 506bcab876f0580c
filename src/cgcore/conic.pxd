from .state cimport Family


cdef Family family
