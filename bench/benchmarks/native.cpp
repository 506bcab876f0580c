// The peers that take a C callback, each run until max|g| <= gtol. peers.py builds this.
#include <gsl/gsl_multimin.h>
#include <lbfgs.h>
#include <libalglib/optimization.h>

#include <cmath>
#include <cstddef>
#include <cstring>
#include <vector>

using Function = double (*)(std::ptrdiff_t, const double*, double*, void*);

namespace {
constexpr int kMostIterations = 100000;

struct Task {
    Function function;
    std::ptrdiff_t n;
    double gtol;
    long calls = 0;
    std::vector<double> spare;

    static Task& of(void* pointer) { return *static_cast<Task*>(pointer); }

    double operator()(const double* x, double* g) {
        ++calls;
        return function(n, x, g, nullptr);
    }

    bool is_solved(const double* g) const {
        for (std::ptrdiff_t i = 0; i < n; ++i)
            if (!(std::fabs(g[i]) <= gtol)) return false;
        return true;
    }
};

double lbfgs_evaluate(void* task, const double* x, double* g, int, double) {
    return Task::of(task)(x, g);
}

int lbfgs_progress(void* task, const double*, const double* g, double, double, double, double, int,
                   int, int) {
    return Task::of(task).is_solved(g);
}

// ALGLIB tests only the 2-norm, so a gradient that passes is shown to it as zero.
void alglib_evaluate(const alglib::real_1d_array& x, double& f, alglib::real_1d_array& g, void* p) {
    Task& task = Task::of(p);
    f = task(x.getcontent(), g.getcontent());
    if (task.is_solved(g.getcontent())) std::memset(g.getcontent(), 0, task.n * sizeof(double));
}

void gsl_both(const gsl_vector* x, void* task, double* f, gsl_vector* g) {
    *f = Task::of(task)(x->data, g->data);
}
double gsl_value(const gsl_vector* x, void* task) {
    return Task::of(task)(x->data, Task::of(task).spare.data());
}
void gsl_gradient(const gsl_vector* x, void* task, gsl_vector* g) {
    Task::of(task)(x->data, g->data);
}
}  // namespace

// Each replaces x by its answer, and returns the number of calls.
extern "C" long liblbfgs(Function function, std::ptrdiff_t n, double* x, double gtol) {
    Task task{function, n, gtol};
    lbfgs_parameter_t parameters;
    lbfgs_parameter_init(&parameters);
    parameters.epsilon = 0;
    parameters.max_iterations = kMostIterations;
    double* aligned = lbfgs_malloc(n);
    std::memcpy(aligned, x, n * sizeof(double));
    lbfgs(n, aligned, nullptr, lbfgs_evaluate, lbfgs_progress, &task, &parameters);
    std::memcpy(x, aligned, n * sizeof(double));
    lbfgs_free(aligned);
    return task.calls;
}

extern "C" long alglib_cg(Function function, std::ptrdiff_t n, double* x, double gtol) {
    Task task{function, n, gtol};
    alglib::real_1d_array vector;
    alglib::mincgstate state;
    alglib::mincgreport report;
    vector.setcontent(n, x);
    alglib::mincgcreate(vector, state);
    alglib::mincgsetcond(state, 1e-6 * gtol, 0, 0, kMostIterations);
    alglib::mincgoptimize(state, alglib_evaluate, nullptr, &task);
    alglib::mincgresults(state, vector, report);
    std::memcpy(x, vector.getcontent(), n * sizeof(double));
    return task.calls;
}

extern "C" long gsl_cg(Function function, std::ptrdiff_t n, double* x, double gtol) {
    Task task{function, n, gtol};
    task.spare.resize(n);
    gsl_multimin_function_fdf objective{gsl_value, gsl_gradient, gsl_both, std::size_t(n), &task};
    gsl_vector_view start = gsl_vector_view_array(x, n);
    auto* solver = gsl_multimin_fdfminimizer_alloc(gsl_multimin_fdfminimizer_conjugate_pr, n);
    int status = gsl_multimin_fdfminimizer_set(solver, &objective, &start.vector, 0.01, 0.1);
    for (int k = 0; !status && k < kMostIterations && !task.is_solved(solver->gradient->data); ++k)
        status = gsl_multimin_fdfminimizer_iterate(solver);
    gsl_vector_memcpy(&start.vector, solver->x);
    gsl_multimin_fdfminimizer_free(solver);
    return task.calls;
}
