// The peers that take a C callback, each run until max|g| <= gtol or its time is up.
// peers.py builds this.
#include <gsl/gsl_multimin.h>
#include <lbfgs.h>
#include <libalglib/optimization.h>
#ifdef WITH_NLOPT
#include <nlopt.h>
#endif

#include <chrono>
#include <cmath>
#include <cstddef>
#include <cstring>
#include <vector>

using Function = double (*)(std::ptrdiff_t, const double*, double*, void*);

namespace {
constexpr int kMostIterations = 100000;

double now() {
    using namespace std::chrono;
    return duration<double>(steady_clock::now().time_since_epoch()).count();
}

struct Task {
    Function function;
    std::ptrdiff_t n;
    double gtol;
    double limit;  // seconds; if infinite, the clock is never read
    double deadline = std::isinf(limit) ? limit : now() + limit;
    long calls = 0;
    std::vector<double> spare;

    static Task& of(void* pointer) { return *static_cast<Task*>(pointer); }

    double operator()(const double* x, double* g) {
        ++calls;
        return function(n, x, g, nullptr);
    }

    bool is_done(const double* g) const {
        if (!std::isinf(deadline) && now() > deadline) return true;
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
    return Task::of(task).is_done(g);
}

// ALGLIB tests only the 2-norm, so a gradient that passes is shown to it as zero.
void alglib_evaluate(const alglib::real_1d_array& x, double& f, alglib::real_1d_array& g, void* p) {
    Task& task = Task::of(p);
    f = task(x.getcontent(), g.getcontent());
    if (task.is_done(g.getcontent())) std::memset(g.getcontent(), 0, task.n * sizeof(double));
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
extern "C" long liblbfgs(Function function, std::ptrdiff_t n, double* x, double gtol, double limit,
                         int pairs) {
    Task task{function, n, gtol, limit};
    lbfgs_parameter_t parameters;
    lbfgs_parameter_init(&parameters);
    parameters.m = pairs;
    parameters.epsilon = 0;
    parameters.max_iterations = kMostIterations;
    double* aligned = lbfgs_malloc(n);
    std::memcpy(aligned, x, n * sizeof(double));
    lbfgs(n, aligned, nullptr, lbfgs_evaluate, lbfgs_progress, &task, &parameters);
    std::memcpy(x, aligned, n * sizeof(double));
    lbfgs_free(aligned);
    return task.calls;
}

extern "C" long alglib_cg(Function function, std::ptrdiff_t n, double* x, double gtol, double limit,
                          int) {
    Task task{function, n, gtol, limit};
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

extern "C" long gsl_cg(Function function, std::ptrdiff_t n, double* x, double gtol, double limit, int) {
    Task task{function, n, gtol, limit};
    task.spare.resize(n);
    gsl_multimin_function_fdf objective{gsl_value, gsl_gradient, gsl_both, std::size_t(n), &task};
    gsl_vector_view start = gsl_vector_view_array(x, n);
    auto* solver = gsl_multimin_fdfminimizer_alloc(gsl_multimin_fdfminimizer_conjugate_pr, n);
    int status = gsl_multimin_fdfminimizer_set(solver, &objective, &start.vector, 0.01, 0.1);
    for (int k = 0; !status && k < kMostIterations && !task.is_done(solver->gradient->data); ++k)
        status = gsl_multimin_fdfminimizer_iterate(solver);
    gsl_vector_memcpy(&start.vector, solver->x);
    gsl_multimin_fdfminimizer_free(solver);
    return task.calls;
}

#ifdef WITH_NLOPT
namespace {
struct NloptRun {
    Task task;
    nlopt_opt optimizer;
    double* answer;
};

// NLopt has no gradient tolerance, so it is stopped at the first point that passes.
double nlopt_evaluate(unsigned n, const double* x, double* g, void* pointer) {
    NloptRun& run = *static_cast<NloptRun*>(pointer);
    if (nlopt_get_force_stop(run.optimizer)) return 0;
    double f = run.task(x, g);
    if (run.task.is_done(g)) {
        std::memcpy(run.answer, x, n * sizeof(double));
        nlopt_force_stop(run.optimizer);
    }
    return f;
}
}  // namespace

extern "C" long nlopt_lbfgs(Function function, std::ptrdiff_t n, double* x, double gtol,
                            double limit, int pairs) {
    NloptRun run{{function, n, gtol, limit}, nlopt_create(NLOPT_LD_LBFGS, n), x};
    std::vector<double> point(x, x + n);
    double f;
    nlopt_set_min_objective(run.optimizer, nlopt_evaluate, &run);
    nlopt_set_vector_storage(run.optimizer, pairs);
    nlopt_optimize(run.optimizer, point.data(), &f);
    nlopt_destroy(run.optimizer);
    return run.task.calls;
}
#endif
