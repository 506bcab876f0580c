"""The fused passes over memory, as passes.pxd specifies them.

This file is compiled for each instruction set, on registers of doubles and again on those of
floats. Each kernel first copies its arguments, so that the compiler can see that no store changes
them. Constant arguments, such as `boxed`, make copies of a loop from which all that they do not
need has gone.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.string cimport memset

from cgcore.vectors cimport blas
from cgcore.vectors.groups cimport add_all, dot_all, dot_both, dot_group
from cgcore.vectors.passes cimport DIAGONAL_RANGE, MAX_GROWTH, Kernels, Pass, Sums
from cgcore.vectors.sides cimport Line, Sides, clip, confine, free_part, line_at, sides_at
from cgcore.vectors.simd cimport (
    SINGLE_LANES, WIDTH, absolute, end_streaming, fma, highest, if_less, load, maximum, minimum,
    overwrite, pack, real, splat, store, total,
)
from cgcore.vectors.symmetric cimport sweep


# The older pairs share a pass's loop while their sums fit in its registers. More of them, which
# only problems that fit in the cache have by default, are taken a group at a time.
cdef enum:
    FUSED = 2
    BLOCK = 128  # registers of a vector that are kept on the stack at a time


# The sums of a trial that only a box needs.
cdef struct BoxSums:
    pack clipped, whole_g0d, whole_gd, path_gd


# Where a pass has moved to.
cdef struct Arrival:
    pack x, g, free_g


cdef inline void survey_of(
    real kind, bint boxed, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack x, g, max_g = splat(0), max_x = splat(0), gg = splat(0)
    cdef Py_ssize_t i
    for i in range(start, stop):
        x, g = load(kind, p.x, i), load(kind, p.g, i)
        if boxed:  # the second term is 0, unless g is not finite
            g = fma(splat(0), g, free_part(sides_at(kind, &p, i), x, g))
        max_g, max_x, gg = maximum(absolute(g), max_g), maximum(absolute(x), max_x), fma(g, g, gg)
    sums.max_g, sums.max_x, sums.gg = highest(max_g), highest(max_x), total(gg)


cdef void norms(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low:
        survey_of(kind, True, p[0], start, stop, sums)
    else:
        survey_of(kind, False, p[0], start, stop, sums)


cdef inline BoxSums add_box_sums(BoxSums b, Line line) noexcept nogil:
    cdef pack clipped = absolute(line.clipped)
    cdef pack moving = if_less(splat(0), clipped, splat(0), line.d)
    return BoxSums(maximum(clipped, b.clipped), fma(line.g0, line.d, b.whole_g0d),
                   fma(line.g, line.d, b.whole_gd), fma(line.g, moving, b.path_gd))


cdef inline void report_box_sums(BoxSums b, Sums* sums) noexcept nogil:
    sums.clipped, sums.path_gd = highest(b.clipped), total(b.path_gd)
    sums.whole_g0d, sums.whole_gd = total(b.whole_g0d), total(b.whole_gd)


cdef inline void probe_of(
    real kind, bint boxed, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack g, y, max_g, gg, gd, dd, yy, gy, g0y
    cdef BoxSums box_sums = BoxSums(splat(0), splat(0), splat(0), splat(0))
    cdef Line line
    cdef Py_ssize_t i
    max_g = gg = gd = dd = yy = gy = g0y = splat(0)
    for i in range(start, stop):
        line = line_at(kind, boxed, &p, i)
        g, y, box_sums = line.free_g, line.y, add_box_sums(box_sums, line)
        max_g = maximum(absolute(g), max_g)
        gg, gd, dd = fma(g, g, gg), fma(g, line.d, gd), fma(line.d, line.d, dd)
        yy, gy, g0y = fma(y, y, yy), fma(g, y, gy), fma(line.g0, y, g0y)
    sums.max_g = highest(max_g)
    sums.gg, sums.gd, sums.dd = total(gg), total(gd), total(dd)
    sums.yy, sums.gy, sums.g0y = total(yy), total(gy), total(g0y)
    if boxed:
        report_box_sums(box_sums, sums)


cdef void products(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low:
        probe_of(kind, True, p[0], start, stop, sums)
    else:
        probe_of(kind, False, p[0], start, stop, sums)


cdef inline pack arrive_x(
    real kind, bint boxed, const Pass* p, Py_ssize_t i, pack d
) noexcept nogil:
    if not p.predicted:
        return load(kind, p.trial_x, i)
    cdef pack x = fma(splat(p.reach), d, load(kind, p.x, i))
    store(kind, p.new_x, i, clip(sides_at(kind, p, i), x) if boxed else x)
    return load(kind, p.new_x, i) if boxed else x


cdef inline Arrival arrive_g(
    real kind, bint boxed, const Pass* p, Py_ssize_t i, Line line
) noexcept nogil:
    """In a box, a variable that stays active keeps the gradient that it has at the trial."""
    cdef Arrival new = Arrival(splat(0), line.g, line.free_g)
    if p.predicted:
        new.g = new.free_g = fma(splat(p.share), line.y, line.g0)
        if boxed:
            new.g = fma(splat(p.share - 1), line.y, line.g)
            new.free_g = fma(splat(p.share - 1), line.y, line.free_g)
        store(kind, p.new_g, i, new.g)
    return new


cdef inline Arrival arrive(
    real kind, bint boxed, const Pass* p, Py_ssize_t i, Line line
) noexcept nogil:
    cdef Arrival new = arrive_g(kind, boxed, p, i, line)
    new.x = arrive_x(kind, boxed, p, i, line.d)
    return new


cdef inline pack aim(
    real kind, bint boxed, const Pass* p, Py_ssize_t i, pack x, pack g, pack* d
) noexcept nogil:
    """Return the next trial, and in a box confine its direction."""
    if not boxed:
        return fma(splat(p.step), d[0], x)
    cdef Sides sides = sides_at(kind, p, i)
    d[0] = confine(sides, x, g, d[0])
    return clip(sides, fma(splat(p.step), d[0], x))


cdef inline void move_of(
    real kind, bint boxed, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack max_g = splat(0)
    cdef Line line
    cdef Py_ssize_t i
    for i in range(start, stop):
        line = line_at(kind, boxed, &p, i)
        max_g = maximum(absolute(arrive(kind, boxed, &p, i, line).free_g), max_g)
        store(kind, p.y, i, splat(p.y_scale) * line.y)
        if boxed and p.projected:
            store(kind, p.d, i, line.d)
    sums.max_g = highest(max_g)


cdef void move(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low:
        move_of(kind, True, p[0], start, stop, sums)
    else:
        move_of(kind, False, p[0], start, stop, sums)


cdef inline void turn_of(
    real kind, bint boxed, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack g, d, trial, max_g = splat(0), gg = splat(0), gd = splat(0)
    cdef Arrival new
    cdef Line line
    cdef Py_ssize_t i
    for i in range(start, stop):
        line = line_at(kind, boxed, &p, i)
        new = arrive(kind, boxed, &p, i, line)
        g = new.free_g
        d = fma(splat(p.b), line.d, fma(splat(p.c), line.y, splat(-p.a) * g))
        trial = aim(kind, boxed, &p, i, new.x, new.g, &d)
        store(kind, p.d, i, d)
        overwrite(kind, p.next_trial, i, trial, p.streaming)
        max_g = maximum(absolute(g), max_g)
        gg, gd = fma(g, g, gg), fma(g, d, gd)
    if p.streaming:
        end_streaming()
    sums.max_g, sums.gg, sums.gd = highest(max_g), total(gg), total(gd)


cdef void cg_update(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low:
        turn_of(kind, True, p[0], start, stop, sums)
    else:
        turn_of(kind, False, p[0], start, stop, sums)


cdef inline void probe_pairs_of(
    real kind, bint boxed, int count, Pass p, Py_ssize_t start, Py_ssize_t stop,
    Sums* sums,
) noexcept nogil:
    """A count of -1 is for many pairs in a box."""
    cdef pack g, y, d, s, scale, max_g, gd, dd, yy, ydy, dbd
    cdef pack[<int>FUSED] gs, ys
    cdef pack[<int>BLOCK] kept_g, kept_y
    cdef BoxSums box_sums = BoxSums(splat(0), splat(0), splat(0), splat(0))
    cdef Line line
    cdef Py_ssize_t i, k, first = start, last
    max_g = gd = dd = yy = ydy = dbd = gs[0] = gs[1] = ys[0] = ys[1] = splat(0)
    while first < stop:
        last = min(first + BLOCK, stop) if count < 0 else stop
        for i in range(first, last):
            line = line_at(kind, boxed, &p, i)
            g, y, d, box_sums = line.free_g, line.y, line.d, add_box_sums(box_sums, line)
            max_g = maximum(absolute(g), max_g)
            gd, dd, yy = fma(g, line.d, gd), fma(d, d, dd), fma(y, y, yy)
            if p.diagonal:
                scale = load(kind, p.diagonal, i)
                ydy, dbd = fma(scale * y, y, ydy), fma(d / scale, d, dbd)
            for k in range(count):
                s = load(kind, p.vectors[k], i)
                gs[k], ys[k] = fma(g, s, gs[k]), fma(y, s, ys[k])
            if count < 0:
                kept_g[i - first], kept_y[i - first] = g, y
        if count < 0:
            dot_both(kind, p.count, kept_g, kept_y, p.vectors, first, last, sums.dots)
        first = last
    sums.max_g, sums.gd, sums.dd = highest(max_g), total(gd), total(dd)
    sums.yy, sums.ydy, sums.dbd = total(yy), total(ydy), total(dbd)
    for k in range(count):
        sums.dots[k] = total(gs[k])
        if boxed:
            sums.dots[count + k] = total(ys[k])
    if boxed:
        report_box_sums(box_sums, sums)


cdef void pair_products(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low and p.count == 1:
        probe_pairs_of(kind, True, 1, p[0], start, stop, sums)
    elif p.box.low and p.count == 2:
        probe_pairs_of(kind, True, 2, p[0], start, stop, sums)
    elif p.box.low:
        memset(sums.dots, 0, 2 * p.count * sizeof(double))
        probe_pairs_of(kind, True, -1, p[0], start, stop, sums)
    elif p.count == 1:
        probe_pairs_of(kind, False, 1, p[0], start, stop, sums)
    elif p.count == 2:
        probe_pairs_of(kind, False, 2, p[0], start, stop, sums)
    else:
        probe_pairs_of(kind, False, 0, p[0], start, stop, sums)
        dot_all(kind, p.count, p.trial_g, p.vectors, start, stop, sums.dots)


cdef inline pack learn(const Pass* p, pack scale, pack d, pack y) noexcept nogil:
    """The inverse of the diagonal of the BFGS update of 1 / scale, with a single division."""
    cdef pack scaled_y = scale * y
    cdef pack divisor = fma(splat(p.learn_y) * scaled_y, scaled_y, scale) - splat(p.learn_d) * d * d
    divisor = maximum(divisor, splat(1 / MAX_GROWTH) * scale)
    scale = scale * (scale / divisor) if SINGLE_LANES else scale * scale / divisor  # for the range
    return minimum(maximum(scale, splat(1 / DIAGONAL_RANGE)), splat(DIAGONAL_RANGE))


cdef inline void absorb_of(
    real kind, bint boxed, int count, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    """A count of -1 is for many older pairs, whose terms are summed first, a block at a time."""
    cdef pack g, y, r, scale, max_g, gg, gr, ydy, yr
    cdef pack[<int>FUSED] older_yr
    cdef pack[<int>BLOCK] older
    cdef Line line
    cdef Py_ssize_t i, k, first = start, last
    max_g = gg = gr = ydy = yr = older_yr[0] = older_yr[1] = splat(0)
    while first < stop:
        last = min(first + BLOCK, stop) if count < 0 else stop
        if count < 0:
            add_all(kind, p.count - 1, older, p.weights[1], <real*>p.vectors[0] + first * WIDTH,
                    p.vectors + 1, p.weights + 2, first, last, first)
        for i in range(first, last):
            line = line_at(kind, boxed, &p, i)
            g, y = arrive_g(kind, boxed, &p, i, line).free_g, splat(p.y_scale) * line.y
            if boxed and p.projected:
                store(kind, p.d, i, line.d)
            store(kind, p.y, i, y)
            r = fma(splat(p.weights[0]), y, g)
            if count < 0:
                r = r + load(kind, older, i - first)
            for k in range(count):
                r = fma(splat(p.weights[k + 1]), load(kind, p.vectors[k], i), r)
            if p.diagonal:
                scale = learn(&p, load(kind, p.diagonal, i), line.d, y)
                store(kind, p.diagonal, i, scale)
                if not p.update_only:
                    ydy, r = fma(scale * y, y, ydy), scale * r
            overwrite(kind, p.out, i, r, p.streaming and count >= 0)
            max_g, gg = maximum(absolute(g), max_g), fma(g, g, gg)
            gr, yr = fma(g, r, gr), fma(y, r, yr)
            for k in range(count):
                older_yr[k] = fma(load(kind, p.vectors[k], i), r, older_yr[k])
        first = last
    if p.streaming:
        end_streaming()
    sums.max_g, sums.gg, sums.gr = highest(max_g), total(gg), total(gr)
    sums.new_ydy, sums.dots[0] = total(ydy), total(yr)
    for k in range(count):
        sums.dots[1 + k] = total(older_yr[k])
    if count < 0:
        dot_all(kind, p.count, p.out, p.vectors, start, stop, &sums.dots[1])


cdef inline void absorb_any(
    real kind, bint boxed, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.count == 0:
        absorb_of(kind, boxed, 0, p, start, stop, sums)
    elif p.count == 1:
        absorb_of(kind, boxed, 1, p, start, stop, sums)
    elif p.count == 2:
        absorb_of(kind, boxed, 2, p, start, stop, sums)
    else:
        absorb_of(kind, boxed, -1, p, start, stop, sums)


cdef void first_loop(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low:
        absorb_any(kind, True, p[0], start, stop, sums)
    else:
        absorb_any(kind, False, p[0], start, stop, sums)


cdef inline void assemble_of(
    real kind, bint boxed, Pass p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef pack x, g, d, new_d, trial, gd = splat(0)
    cdef pack of_source = splat(p.of_source), of_d = splat(p.weights[0])
    cdef Py_ssize_t i, k
    if p.count > FUSED:
        add_all(kind, p.count, p.next_trial, p.of_source, p.source, p.vectors, p.weights + 1,
                start, stop, 0)
        p.source, p.count, of_source = p.next_trial, 0, splat(1)
    for i in range(start, stop):
        d = load(kind, p.d, i)
        new_d = fma(of_d, d, of_source * load(kind, p.source, i))
        for k in range(p.count):
            new_d = fma(splat(p.weights[k + 1]), load(kind, p.vectors[k], i), new_d)
        x, g = arrive_x(kind, boxed, &p, i, d), load(kind, p.new_g, i) if boxed else d
        trial = aim(kind, boxed, &p, i, x, g, &new_d)
        store(kind, p.out, i, new_d)
        store(kind, p.next_trial, i, trial)
        gd = fma(g, new_d, gd)
    if boxed:
        sums.gd = total(gd)


cdef void second_loop(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    if p.box.low:
        assemble_of(kind, True, p[0], start, stop, sums)
    else:
        assemble_of(kind, False, p[0], start, stop, sums)


cdef void project(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack x, g
    cdef Py_ssize_t i
    for i in range(start, stop):
        x, g = load(kind, p.x, i), load(kind, p.g, i)
        store(kind, p.out, i, free_part(sides_at(kind, &p, i), x, g))


cdef void confine_direction(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack g, d, gd = splat(0), dd = splat(0)
    cdef Py_ssize_t i
    for i in range(start, stop):
        g = load(kind, p.g, i)
        d = confine(sides_at(kind, &p, i), load(kind, p.x, i), g, load(kind, p.d, i))
        store(kind, p.d, i, d)
        gd, dd = fma(g, d, gd), fma(d, d, dd)
    sums.gd, sums.dd = total(gd), total(dd)


cdef void clip_step(
    real kind, const Pass* args, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Pass p = args[0]
    cdef pack x
    cdef Py_ssize_t i
    for i in range(start, stop):
        x = fma(splat(p.step), load(kind, p.d, i), load(kind, p.x, i))
        store(kind, p.out, i, clip(sides_at(kind, &p, i), x))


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
    cdef Py_ssize_t first = start * WIDTH, n = (stop - start) * WIDTH
    if real is double and p.count == 1 and n >= blas.UNTHREADED:  # there is nothing to fuse
        sums.dots[0] = blas.long_dot(n, <double*>p.source + first, <double*>p.vectors[0] + first)
    else:
        dot_all(kind, p.count, p.source, p.vectors, start, stop, sums.dots)


cdef void hadamard(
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


blas.bind()

cdef Kernels table
table.width = WIDTH
include "pass_table.pxi"
if SINGLE_LANES:
    fill_steps_in_floats()
else:
    fill_table()
capsule = PyCapsule_New(&table, "Kernels", NULL)
