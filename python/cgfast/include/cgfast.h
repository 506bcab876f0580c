/* cgfast's C interface, for Python extensions. Compile with -I and cgfast.get_include(); there is
 * nothing to link. docs/compiled.md has an example. */
#ifndef CGFAST_H
#define CGFAST_H

#include <Python.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct cgfast_solver cgfast_solver;

/* Returns f(x), and writes its gradient to g. */
typedef double (*cgfast_objective)(ptrdiff_t n, const double *x, double *g, void *data);

/* Private. Later releases only add to its end. */
typedef struct {
    size_t size;
    cgfast_solver *(*create)(ptrdiff_t, const char *, PyObject *);
    void (*destroy)(cgfast_solver *);
    int (*minimize)(cgfast_solver *, cgfast_objective, void *, double *, double *, double *);
    long long (*iterations)(const cgfast_solver *);
    long long (*evaluations)(const cgfast_solver *);
    int (*set_bounds)(cgfast_solver *, const double *, const double *);
} cgfast_table_;

/* Each source file that makes a solver finds the functions for itself, and a solver begins with a
 * pointer to them, so nothing needs to be set up or shared. */
static inline const cgfast_table_ *cgfast_table_of_(const cgfast_solver *solver) {
    return *(const cgfast_table_ *const *)solver;
}

/* A solver for n variables, to be used for any number of solves, one at a time. `method` is a name
 * or NULL, and `options` a dict of settings or NULL. Needs the GIL. On failure it returns NULL with
 * a Python exception set. */
static inline cgfast_solver *cgfast_new(ptrdiff_t n, const char *method, PyObject *options) {
    const cgfast_table_ *table;
    PyObject *module = PyImport_ImportModule("cgfast._capi"), *capsule;
    if (!module) return NULL;
    capsule = PyObject_GetAttrString(module, "table");
    Py_DECREF(module);
    if (!capsule) return NULL;
    table = (const cgfast_table_ *)PyCapsule_GetPointer(capsule, "cgfast._capi.table");
    Py_DECREF(capsule);
    if (!table) return NULL;
    if (table->size < sizeof(cgfast_table_)) {
        PyErr_SetString(PyExc_ImportError, "this extension was built for a later cgfast");
        return NULL;
    }
    return table->create(n, method, options);
}

/* The rest need no GIL. */

/* Minimizes from x, and leaves the result there. Unless NULL, `f` gets its value and `g` its
 * gradient. Returns a number of cgfast.Status: 0 is success. Allocates nothing. */
static inline int cgfast_minimize(cgfast_solver *solver, cgfast_objective fun, void *data,
                                  double *x, double *f, double *g) {
    return cgfast_table_of_(solver)->minimize(solver, fun, data, x, f, g);
}

/* Keeps the solves that follow within low <= x <= high, and clips their starts. Each side has n
 * numbers, which are copied, or is NULL for none. Returns 0; or -1, with nothing changed, for bounds
 * that are crossed or NaN, for a conic method, or for want of memory. */
static inline int cgfast_set_bounds(cgfast_solver *solver, const double *low, const double *high) {
    return cgfast_table_of_(solver)->set_bounds(solver, low, high);
}

/* The counts of the last solve. */
static inline long long cgfast_iterations(const cgfast_solver *solver) {
    return cgfast_table_of_(solver)->iterations(solver);
}
static inline long long cgfast_evaluations(const cgfast_solver *solver) {
    return cgfast_table_of_(solver)->evaluations(solver);
}

static inline void cgfast_free(cgfast_solver *solver) {
    if (solver) cgfast_table_of_(solver)->destroy(solver);
}

#ifdef __cplusplus
}
#endif
#endif
