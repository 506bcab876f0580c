"""The passes of passes.pxd over BLAS, for the targets where simd.h has no registers.

Each takes a block of its vectors through all its steps while that is in the cache. An output may
be any input, so results wait in rooms until nothing more is to be read.
"""

from cpython.pycapsule cimport PyCapsule_New
from libc.string cimport memset

from cgcore.vectors cimport blas
from cgcore.vectors.blocked cimport box, walk as at
from cgcore.vectors.blocked.arithmetic cimport add, dot, largest, learn, product, quotient, scale
from cgcore.vectors.blocked.box cimport Sides, read_sides
from cgcore.vectors.blocked.line cimport (
    Line, add_probe, arrive_g, arrive_x, clear_probe, read_line, step_to, write_line,
)
from cgcore.vectors.blocked.symmetric cimport sweep
from cgcore.vectors.blocked.walk cimport Block, advance, begin, draft, read, room, write
from cgcore.vectors.passes cimport Kernels, Pass, Sums
from cgcore.vectors.precision cimport real


cdef inline void add_terms(
    const Block* b, double* out, int count, void** vectors, const double* weights
) noexcept nogil:
    cdef int k
    for k in range(count):
        add(b.n, out, out, weights[k], read(b, vectors[k], at.TERM))


cdef inline void add_dots(
    const Block* b, const double* u, int count, void** vectors, double* sums
) noexcept nogil:
    cdef int k
    for k in range(count):
        sums[k] += dot(b.n, u, read(b, vectors[k], at.TERM))


cdef void norms(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef const double* x
    cdef const double* g
    sums.max_g = sums.max_x = sums.gg = 0
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        x, g = read(&b, p.x, at.X), read(&b, p.g, at.G)
        if p.box.low:
            box.free_part(b.n, read_sides(&b, p), room(&b, at.FREE_G), x, g)
            add(b.n, room(&b, at.FREE_G), room(&b, at.FREE_G), 0, g)  # NaN if g is not finite
            g = room(&b, at.FREE_G)
        sums.max_g, sums.max_x = largest(b.n, g, sums.max_g), largest(b.n, x, sums.max_x)
        sums.gg += dot(b.n, g, g)


cdef void products(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef Line line
    clear_probe(p, sums)
    sums.gg = sums.gy = sums.g0y = 0
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        line = read_line(&b, p)
        add_probe(&b, &line, sums)
        sums.gg += dot(b.n, line.free_g, line.free_g)
        sums.gy += dot(b.n, line.free_g, line.y)
        sums.g0y += dot(b.n, line.g0, line.y)


cdef void move(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef Line line
    sums.max_g = 0
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        line = read_line(&b, p)
        arrive_g(&b, p, &line)
        sums.max_g = largest(b.n, line.free_g, sums.max_g)
        scale(b.n, line.y, p.y_scale, line.y)
        if p.predicted:
            arrive_x(&b, p, line.sides, line.d)
        write_line(&b, p, &line)


cdef inline void turn_block(const Block* b, const Pass* p, Sums* sums) noexcept nogil:
    cdef Line line = read_line(b, p)
    cdef double* d = line.y  # which is not needed again
    arrive_g(b, p, &line)
    if p.c:
        scale(b.n, d, p.c, line.y)
        add(b.n, d, d, -p.a, line.free_g)
    else:
        scale(b.n, d, -p.a, line.free_g)
    add(b.n, d, d, p.b, line.d)
    cdef const double* x = arrive_x(b, p, line.sides, line.d)
    if p.box.low:
        box.confine(b.n, line.sides, d, x, line.g, d)
    sums.max_g = largest(b.n, line.free_g, sums.max_g)
    sums.gg += dot(b.n, line.free_g, line.free_g)
    sums.gd += dot(b.n, line.free_g, d)
    step_to(b, line.sides, p.next_trial, at.SPARE, x, p.step, d)
    write(b, p.d, d)
    if p.predicted:
        write(b, p.new_g, line.g)


cdef void cg_update(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    sums.max_g = sums.gg = sums.gd = 0
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        turn_block(&b, p, sums)


cdef inline void probe_pairs_block(const Block* b, const Pass* p, Sums* sums) noexcept nogil:
    cdef Line line = read_line(b, p)
    cdef double* weighed = room(b, at.SPARE)
    cdef const double* diagonal
    add_probe(b, &line, sums)
    if p.diagonal:
        diagonal = read(b, p.diagonal, at.DIAGONAL)
        product(b.n, weighed, diagonal, line.y)
        sums.ydy += dot(b.n, weighed, line.y)
        quotient(b.n, weighed, line.d, diagonal)
        sums.dbd += dot(b.n, weighed, line.d)
    add_dots(b, line.free_g, p.count, p.vectors, sums.dots)
    if p.box.low:
        add_dots(b, line.y, p.count, p.vectors, &sums.dots[p.count])


cdef void pair_products(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    clear_probe(p, sums)
    sums.ydy = sums.dbd = 0
    memset(sums.dots, 0, (2 if p.box.low else 1) * p.count * sizeof(double))
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        probe_pairs_block(&b, p, sums)


cdef inline void absorb_block(const Block* b, const Pass* p, Sums* sums) noexcept nogil:
    cdef Line line = read_line(b, p)
    cdef double* r = room(b, at.RESULT)
    cdef double* diagonal = room(b, at.DIAGONAL)
    arrive_g(b, p, &line)
    scale(b.n, line.y, p.y_scale, line.y)
    add(b.n, r, line.free_g, p.weights[0], line.y)
    add_terms(b, r, p.count, p.vectors, p.weights + 1)
    if p.diagonal:
        learn(b.n, diagonal, read(b, p.diagonal, at.SPARE), p.learn_y, line.y, p.learn_d, line.d)
    if p.diagonal and not p.update_only:
        product(b.n, r, diagonal, r)
        product(b.n, room(b, at.SPARE), diagonal, line.y)
        sums.new_ydy += dot(b.n, room(b, at.SPARE), line.y)
    sums.max_g = largest(b.n, line.free_g, sums.max_g)
    sums.gg += dot(b.n, line.free_g, line.free_g)
    sums.gr += dot(b.n, line.free_g, r)
    sums.dots[0] += dot(b.n, line.y, r)
    add_dots(b, r, p.count, p.vectors, &sums.dots[1])
    write_line(b, p, &line)
    write(b, p.out, r)
    if p.diagonal:
        write(b, p.diagonal, diagonal)


cdef void first_loop(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    sums.max_g = sums.gg = sums.gr = sums.new_ydy = 0
    memset(sums.dots, 0, (1 + p.count) * sizeof(double))
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        absorb_block(&b, p, sums)


cdef inline void assemble_block(const Block* b, const Pass* p, Sums* sums) noexcept nogil:
    cdef Sides sides = read_sides(b, p)
    cdef const double* d = read(b, p.d, at.D)
    cdef const double* g
    cdef double* new_d = room(b, at.RESULT)
    scale(b.n, new_d, p.of_source, read(b, p.source, at.TERM))
    add(b.n, new_d, new_d, p.weights[0], d)
    add_terms(b, new_d, p.count, p.vectors, p.weights + 1)
    cdef const double* x = arrive_x(b, p, sides, d)
    if p.box.low:
        g = read(b, p.new_g, at.G)
        box.confine(b.n, sides, new_d, x, g, new_d)
        sums.gd += dot(b.n, g, new_d)
    step_to(b, sides, p.next_trial, at.SPARE, x, p.step, new_d)
    write(b, p.out, new_d)


cdef void second_loop(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    if p.box.low:
        sums.gd = 0
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        assemble_block(&b, p, sums)


cdef void project(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef double* out
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        out = draft(&b, p.out, at.RESULT)
        box.free_part(b.n, read_sides(&b, p), out, read(&b, p.x, at.X), read(&b, p.g, at.G))
        write(&b, p.out, out)


cdef void confine_direction(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef const double* g
    cdef double* d
    sums.gd = sums.dd = 0
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        g, d = read(&b, p.g, at.G), room(&b, at.RESULT)
        box.confine(b.n, read_sides(&b, p), d, read(&b, p.x, at.X), g, read(&b, p.d, at.D))
        sums.gd += dot(b.n, g, d)
        sums.dd += dot(b.n, d, d)
        write(&b, p.d, d)


cdef void clip_step(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        step_to(
            &b, read_sides(&b, p), p.out, at.RESULT, read(&b, p.x, at.X), p.step,
            read(&b, p.d, at.D))


cdef void combine(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef double* out
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        out = room(&b, at.RESULT)
        scale(b.n, out, p.weights[0], read(&b, p.vectors[0], at.TERM))
        add_terms(&b, out, p.count - 1, p.vectors + 1, p.weights + 1)
        write(&b, p.out, out)


cdef void dot_all(
    real kind, int count, const void* u, void** vectors, Py_ssize_t start, Py_ssize_t stop,
    double* sums,
) noexcept nogil:
    cdef Block b
    memset(sums, 0, count * sizeof(double))
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        add_dots(&b, read(&b, u, at.SPARE), count, vectors, sums)


cdef void dots(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    dot_all(kind, p.count, p.source, p.vectors, start, stop, sums.dots)


cdef void hadamard(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    cdef Block b
    cdef double* out
    begin(&b, sizeof(real), start, stop)
    while advance(&b):
        out = draft(&b, p.out, at.RESULT)
        product(b.n, out, read(&b, p.diagonal, at.DIAGONAL), read(&b, p.source, at.TERM))
        write(&b, p.out, out)


cdef void multiply(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    sweep(kind, False, p, stop)
    dot_all(kind, 1, p.out, <void**>&p.source, 0, stop, sums.dots)


cdef void update(
    real kind, const Pass* p, Py_ssize_t start, Py_ssize_t stop, Sums* sums
) noexcept nogil:
    sweep(kind, True, p, stop)
    dot_all(kind, 1, p.out, <void**>&p.g, 0, stop, &sums.gd)
    dot_all(kind, 1, p.out, <void**>&p.out, 0, stop, &sums.dd)


blas.bind()

cdef Kernels table
table.width = at.WIDTH
include "pass_table.pxi"
fill_table()
capsule = PyCapsule_New(&table, "Kernels", NULL)
