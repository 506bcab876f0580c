# Compiled objectives, as Python hands them over.

import sys
from threading import get_ident

cimport cython
from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer

from cgcore.drivers.compiled cimport Compiled
from cgcore.vectors cimport system

cdef dict sys_names = vars(sys)
cdef object hook_lock = object()  # it is locked only in a build without the GIL


def signature_of(capsule):
    cdef const char* name = PyCapsule_GetName(capsule)
    return name.decode(errors="replace") if name else ""


cdef void* pointer_of(capsule) except NULL:
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


@cython.freelist(2)
cdef class CompiledObjective:
    """Function pointers from capsules whose signatures have been checked.

    `data` is an address for both functions, or 0 for the capsules' own. `owners` keeps alive
    whatever the pointers refer to.
    """

    cdef Compiled pointers
    cdef object owners

    def __cinit__(self, fun, jac, size_t data, owners):
        cdef Compiled* c = &self.pointers
        c.fun, self.owners = pointer_of(fun), owners
        c.fun_data = c.jac_data = <void*>data if data else PyCapsule_GetContext(fun)
        if jac is not None:
            c.jac = pointer_of(jac)
            if not data and PyCapsule_GetContext(jac):
                c.jac_data = PyCapsule_GetContext(jac)


@cython.final
cdef class ExceptionHook:
    """Stands in front of sys.unraisablehook while compiled objectives run.

    When a numba, ctypes, cffi or Cython function raises, only that hook hears of it, and the caller
    gets a number that looks like any other. Ctrl-C or an exit is kept here, for the solve to raise.
    """

    cdef object hook
    cdef Py_ssize_t solves
    cdef dict interruptions  # by thread

    def __call__(self, unraisable):
        if isinstance(unraisable.exc_value, (KeyboardInterrupt, SystemExit)) and system.watched:
            system.raised = system.INTERRUPTED
            self.interruptions[get_ident()] = unraisable.exc_value
            return
        system.raised = system.FAILED
        (self.hook or sys.__unraisablehook__)(unraisable)

    cdef int remove(self) except -1:
        system.watched -= 1
        with cython.critical_section(hook_lock):
            self.solves -= 1
            if not self.solves and sys_names.get("unraisablehook") is self:
                sys_names["unraisablehook"] = self.hook
        if self.interruptions and get_ident() in self.interruptions:
            raise self.interruptions.pop(get_ident())
        return 0


cdef ExceptionHook install_hook():
    cdef ExceptionHook catcher
    with cython.critical_section(hook_lock):
        hook = sys_names.get("unraisablehook")
        if type(hook) is ExceptionHook:
            catcher = hook
        else:
            catcher = idle_hook if idle_hook.hook is hook else new_hook(hook)
            sys_names["unraisablehook"] = catcher
        catcher.solves += 1
    system.watched += 1
    return catcher


cdef ExceptionHook new_hook(hook):
    """It is kept for the next solve, since making one costs a share of a small solve."""
    global idle_hook
    idle_hook = ExceptionHook.__new__(ExceptionHook)
    idle_hook.hook, idle_hook.interruptions = hook, {}
    return idle_hook


cdef ExceptionHook idle_hook = new_hook(None)
