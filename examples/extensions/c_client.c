/* A whole solve from C, without the GIL. */
#include <cgfast.h>

static double rosenbrock(ptrdiff_t n, const double *x, double *g, void *data) {
    const double steepness = *(const double *)data, bend = x[1] - x[0] * x[0];
    g[0] = -4 * steepness * x[0] * bend - 2 * (1 - x[0]);
    g[1] = 2 * steepness * bend;
    return steepness * bend * bend + (1 - x[0]) * (1 - x[0]);
}

/* solve(options) returns (status, x, f, evaluations). */
static PyObject *solve(PyObject *module, PyObject *options) {
    double x[2] = {-1.2, 1}, f, steepness = 100;
    long long evaluations;
    int status;
    cgfast_solver *solver = cgfast_new(2, "auto", options);
    if (!solver) return NULL;

    Py_BEGIN_ALLOW_THREADS
    status = cgfast_minimize(solver, rosenbrock, &steepness, x, &f, NULL);
    evaluations = cgfast_evaluations(solver);
    cgfast_free(solver);
    Py_END_ALLOW_THREADS
    return Py_BuildValue("i(dd)dL", status, x[0], x[1], f, evaluations);
}

/* solve_within(method, low, high) takes two pairs of numbers, and returns (status, x, f). */
static PyObject *solve_within(PyObject *module, PyObject *args) {
    double x[2] = {-1.2, 1}, low[2], high[2], f, steepness = 100;
    const char *method;
    cgfast_solver *solver;
    int status;
    if (!PyArg_ParseTuple(args, "s(dd)(dd)", &method, low, low + 1, high, high + 1)) return NULL;
    if (!(solver = cgfast_new(2, method, NULL))) return NULL;
    if (cgfast_set_bounds(solver, low, high) != 0) {
        cgfast_free(solver);
        return PyErr_Format(PyExc_ValueError, "%s cannot take these bounds", method);
    }

    Py_BEGIN_ALLOW_THREADS
    status = cgfast_minimize(solver, rosenbrock, &steepness, x, &f, NULL);
    cgfast_free(solver);
    Py_END_ALLOW_THREADS
    return Py_BuildValue("i(dd)d", status, x[0], x[1], f);
}

static PyMethodDef methods[] = {
    {"solve", solve, METH_O, NULL},
    {"solve_within", solve_within, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "c_client", NULL, 0, methods};

PyMODINIT_FUNC PyInit_c_client(void) { return PyModuleDef_Init(&definition); }
