"""The fused passes over memory, as passes.pxd specifies them.

This file is compiled once for each instruction set. Each kernel first copies its arguments, so
that the compiler can see that no store changes them.
"""

from cpython.pycapsule cimport PyCapsule_New

from cgcore.vectors.passes cimport Kernels, Pass, Sums
from cgcore.vectors.simd cimport (
    WIDTH, absolute, end_streaming, fma, highest, load, maximum, minimum, overwrite, pack, real,
    splat, store, total,
)
from cgcore.vectors.symmetric cimport sweep

cdef extern from *:
    const double MOST_GROWTH "1e8"  # of one element of the diagonal in one step
    const double DIAGONAL_RANGE "1e30"  # it has no units and starts at 1; this fits in a float


# The older pairs share a pass's loop while their sums fit in its registers. More of them, which
# only problems that fit in the cache have by default, are taken a group at a time.
cdef enum:
    FUSED = 2
    GROUP = 8


cdef void survey(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack g, max_g = splat(0), max_x = splat(0), gg = splat(0)
    cdef Py_ssize_t i
    for i in range(start, stop):
        g = load(kind, p.g, i)
        max_g = maximum(absolute(g), max_g)
        max_x = maximum(absolute(load(kind, p.x, i)), max_x)
        gg = fma(g, g, gg)
    sums.max_g, sums.max_x, sums.gg = highest(max_g), highest(max_x), total(gg)


cdef void probe(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack g0, g, y, d, max_g, gg, gd, dd, yy, gy, g0y
    cdef Py_ssize_t i
    max_g = gg = gd = dd = yy = gy = g0y = splat(0)
    for i in range(start, stop):
        g0, g, d = load(kind, p.g, i), load(kind, p.trial_g, i), load(kind, p.d, i)
        y = g - g0
        max_g = maximum(absolute(g), max_g)
        gg, gd, dd = fma(g, g, gg), fma(g, d, gd), fma(d, d, dd)
        yy, gy, g0y = fma(y, y, yy), fma(g, y, gy), fma(g0, y, g0y)
    sums.max_g = highest(max_g)
    sums.gg, sums.gd, sums.dd = total(gg), total(gd), total(dd)
    sums.yy, sums.gy, sums.g0y = total(yy), total(gy), total(g0y)


cdef inline pack arrive_x(real kind, const Pass* p, Py_ssize_t i, pack d) noexcept nogil:
    if not p.predicted:
        return load(kind, p.trial_x, i)
    cdef pack x = fma(splat(p.reach), d, load(kind, p.x, i))
    store(kind, p.new_x, i, x)
    return x


cdef inline pack arrive_g(real kind, const Pass* p, Py_ssize_t i, pack* y) noexcept nogil:
    cdef pack g0 = load(kind, p.g, i), g = load(kind, p.trial_g, i)
    y[0] = g - g0
    if p.predicted:
        g = fma(splat(p.share), y[0], g0)
        store(kind, p.new_g, i, g)
    return g


cdef void move(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack y, max_g = splat(0)
    cdef Py_ssize_t i
    for i in range(start, stop):
        arrive_x(kind, &p, i, load(kind, p.d, i))
        max_g = maximum(absolute(arrive_g(kind, &p, i, &y)), max_g)
        store(kind, p.y, i, splat(p.y_scale) * y)
    sums.max_g = highest(max_g)


cdef void turn(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack x, g, y, d, max_g = splat(0), gg = splat(0), gd = splat(0)
    cdef Py_ssize_t i
    for i in range(start, stop):
        d = load(kind, p.d, i)
        x, g = arrive_x(kind, &p, i, d), arrive_g(kind, &p, i, &y)
        d = fma(splat(p.b), d, fma(splat(p.c), y, -g))
        store(kind, p.d, i, d)
        overwrite(kind, p.next_trial, i, fma(splat(p.step), d, x), p.streaming)
        max_g = maximum(absolute(g), max_g)
        gg, gd = fma(g, g, gg), fma(g, d, gd)
    if p.streaming:
        end_streaming()
    sums.max_g, sums.gg, sums.gd = highest(max_g), total(gg), total(gd)


cdef inline int dot_group(
    real kind, int count, const void* g, void** vectors, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    cdef pack[<int>GROUP] products
    cdef Py_ssize_t i, k
    for k in range(count):
        products[k] = splat(0)
    for i in range(start, stop):
        for k in range(count):
            products[k] = fma(load(kind, g, i), load(kind, vectors[k], i), products[k])
    for k in range(count):
        sums[k] = total(products[k])
    return count


cdef void dot_all(
    real kind, int count, const void* g, void** vectors, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    cdef int k = 0
    while k < count:
        if k + GROUP <= count:
            k += dot_group(kind, GROUP, g, vectors + k, start, stop, sums + k)
        elif k + GROUP // 2 <= count:
            k += dot_group(kind, GROUP // 2, g, vectors + k, start, stop, sums + k)
        else:
            k += dot_group(kind, 1, g, vectors + k, start, stop, sums + k)


cdef inline int add_group(
    real kind, int count, void* out, double keep, const void* base, void** vectors,
    const double* weights, Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    cdef pack[<int>GROUP] factors
    cdef const void* terms[<int>GROUP]
    cdef pack result
    cdef Py_ssize_t i, k
    for k in range(count):
        factors[k], terms[k] = splat(weights[k]), vectors[k]
    for i in range(start, stop):
        result = splat(keep) * load(kind, base, i)
        for k in range(count):
            result = fma(factors[k], load(kind, terms[k], i), result)
        store(kind, out, i, result)
    return count


cdef void add_all(
    real kind, int count, void* out, double keep, const void* base, void** vectors,
    const double* weights, Py_ssize_t start, Py_ssize_t stop,
) noexcept nogil:
    """out = keep base + the sum of weights[k] vectors[k], of which there is at least one."""
    cdef int k = 0
    while k < count:
        if k + GROUP <= count:
            k += add_group(kind, GROUP, out, keep, base, vectors + k, weights + k, start, stop)
        elif k + GROUP // 2 <= count:
            k += add_group(kind, GROUP // 2, out, keep, base, vectors + k, weights + k, start, stop)
        else:
            k += add_group(kind, 1, out, keep, base, vectors + k, weights + k, start, stop)
        keep, base = 1, out


cdef inline void probe_pairs_of(
    real kind, int count, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack g, y, d, scale, max_g, gd, dd, yy, ydy, dbd
    cdef pack[<int>FUSED] gs
    cdef Py_ssize_t i, k
    max_g = gd = dd = yy = ydy = dbd = gs[0] = gs[1] = splat(0)
    for i in range(start, stop):
        g, d = load(kind, p.trial_g, i), load(kind, p.d, i)
        y = g - load(kind, p.g, i)
        max_g = maximum(absolute(g), max_g)
        gd, dd, yy = fma(g, d, gd), fma(d, d, dd), fma(y, y, yy)
        if p.diagonal:
            scale = load(kind, p.diagonal, i)
            ydy, dbd = fma(scale * y, y, ydy), fma(d / scale, d, dbd)
        for k in range(count):
            gs[k] = fma(g, load(kind, p.vectors[k], i), gs[k])
    sums.max_g, sums.gd, sums.dd = highest(max_g), total(gd), total(dd)
    sums.yy, sums.ydy, sums.dbd = total(yy), total(ydy), total(dbd)
    for k in range(count):
        sums.dots[k] = total(gs[k])


cdef void probe_pairs(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.count == 1:
        probe_pairs_of(kind, 1, p[0], start, stop, sums)
    elif p.count == 2:
        probe_pairs_of(kind, 2, p[0], start, stop, sums)
    else:
        probe_pairs_of(kind, 0, p[0], start, stop, sums)
        dot_all(kind, p.count, p.trial_g, p.vectors, start, stop, sums.dots)


cdef inline pack learn(const Pass* p, pack scale, pack d, pack y) noexcept nogil:
    """The inverse of the diagonal of the BFGS update of 1 / scale, with a single division."""
    cdef pack scaled_y = scale * y
    cdef pack divisor = fma(splat(p.learn_y) * scaled_y, scaled_y, scale) - splat(p.learn_d) * d * d
    scale = scale * scale / maximum(divisor, splat(1 / MOST_GROWTH) * scale)
    return minimum(maximum(scale, splat(1 / DIAGONAL_RANGE)), splat(DIAGONAL_RANGE))


cdef inline void absorb_of(
    real kind, int count, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack g, y, r, scale, max_g, gg, gr, ydy, yr
    cdef pack[<int>FUSED] older_yr
    cdef Py_ssize_t i, k
    max_g = gg = gr = ydy = yr = older_yr[0] = older_yr[1] = splat(0)
    for i in range(start, stop):
        g = arrive_g(kind, &p, i, &y)
        y = splat(p.y_scale) * y
        overwrite(kind, p.y, i, y, p.streaming)
        r = fma(splat(p.weights[0]), y, g)
        for k in range(count):
            r = fma(splat(p.weights[k + 1]), load(kind, p.vectors[k], i), r)
        if p.diagonal:
            scale = learn(&p, load(kind, p.diagonal, i), load(kind, p.d, i), y)
            store(kind, p.diagonal, i, scale)
            if not p.in_shadow:
                ydy, r = fma(scale * y, y, ydy), scale * r
        overwrite(kind, p.out, i, r, p.streaming)
        max_g, gr, yr = maximum(absolute(g), max_g), fma(g, r, gr), fma(y, r, yr)
        gg = fma(g, g, gg)
        for k in range(count):
            older_yr[k] = fma(load(kind, p.vectors[k], i), r, older_yr[k])
    if p.streaming:
        end_streaming()
    sums.max_g, sums.gg, sums.gr = highest(max_g), total(gg), total(gr)
    sums.new_ydy, sums.dots[0] = total(ydy), total(yr)
    for k in range(count):
        sums.dots[1 + k] = total(older_yr[k])


cdef void absorb_many(
    real kind, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    """Sum the older pairs' terms in `out`, and let that stand for them all."""
    cdef Pass summed = p
    cdef double[2] weights = [p.weights[0], 1]
    add_all(kind, p.count - 1, p.out, p.weights[1], p.vectors[0], p.vectors + 1, p.weights + 2,
            start, stop)
    summed.vectors, summed.weights, summed.streaming = &p.out, weights, False
    absorb_of(kind, 1, summed, start, stop, sums)
    dot_all(kind, p.count, p.out, p.vectors, start, stop, &sums.dots[1])


cdef void absorb(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.count == 0:
        absorb_of(kind, 0, p[0], start, stop, sums)
    elif p.count == 1:
        absorb_of(kind, 1, p[0], start, stop, sums)
    elif p.count == 2:
        absorb_of(kind, 2, p[0], start, stop, sums)
    else:
        absorb_many(kind, p[0], start, stop, sums)


cdef void assemble(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack x, d, new_d, of_source = splat(p.of_source), of_d = splat(p.weights[0])
    cdef Py_ssize_t i, k
    if p.count > FUSED:
        add_all(kind, p.count, p.next_trial, p.of_source, p.source, p.vectors, p.weights + 1,
                start, stop)
        p.source, p.count, of_source = p.next_trial, 0, splat(1)
    for i in range(start, stop):
        d = load(kind, p.d, i)
        new_d = fma(of_d, d, of_source * load(kind, p.source, i))
        for k in range(p.count):
            new_d = fma(splat(p.weights[k + 1]), load(kind, p.vectors[k], i), new_d)
        x = arrive_x(kind, &p, i, d)
        store(kind, p.out, i, new_d)
        store(kind, p.next_trial, i, fma(splat(p.step), new_d, x))


cdef void combine(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack result
    cdef Py_ssize_t i, k
    for i in range(start, stop):
        result = splat(p.weights[0]) * load(kind, p.vectors[0], i)
        for k in range(1, p.count):
            result = fma(splat(p.weights[k]), load(kind, p.vectors[k], i), result)
        store(kind, p.out, i, result)


cdef void dots(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    dot_all(kind, p.count, p.source, p.vectors, start, stop, sums.dots)


cdef void weigh(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef Py_ssize_t i
    for i in range(start, stop):
        store(kind, p.out, i, load(kind, p.diagonal, i) * load(kind, p.source, i))


cdef void multiply(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    sweep(kind, False, p[0], stop)
    dot_group(kind, 1, p.out, <void**>&p.source, 0, stop, sums.dots)


cdef void update(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    sweep(kind, True, p[0], stop)
    dot_group(kind, 1, p.out, <void**>&p.g, 0, stop, &sums.gd)
    dot_group(kind, 1, p.out, <void**>&p.out, 0, stop, &sums.dd)


cdef Kernels table
table.width = WIDTH
table.doubles[:] = [  # in the order of PassName
    survey[double], probe[double], move[double], turn[double], probe_pairs[double],
    absorb[double], assemble[double], combine[double], dots[double], weigh[double],
    multiply[double], update[double],
]
table.floats[:] = [
    survey[float], probe[float], move[float], turn[float], probe_pairs[float],
    absorb[float], assemble[float], combine[float], dots[float], weigh[float],
    multiply[float], update[float],
]
capsule = PyCapsule_New(&table, "Kernels", NULL)
