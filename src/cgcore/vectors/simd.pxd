from cgcore.vectors.precision cimport real

cdef extern from "simd.h" nogil:
    ctypedef double pack "cg_pack"
    enum: WIDTH "CG_WIDTH"
    const bint SINGLE_LANES "CG_SINGLE_LANES"

    pack splat "cg_splat"(double value)
    pack fma "cg_fma"(pack a, pack b, pack c)
    pack absolute "cg_abs"(pack a)
    pack maximum "cg_max"(pack a, pack b)
    pack minimum "cg_min"(pack a, pack b)
    pack if_less "cg_if_less"(pack a, pack b, pack yes, pack no)
    double total "cg_total"(pack a)
    double highest "cg_highest"(pack a)

    pack load_double "cg_load_double"(const double* source)
    pack load_float "cg_load_float"(const float* source)
    void store_double "cg_store_double"(double* target, pack a)
    void store_float "cg_store_float"(float* target, pack a)
    void stream_double "cg_stream_double"(double* target, pack a)
    void stream_float "cg_stream_float"(float* target, pack a)
    void end_streaming "cg_end_streaming"()


# These take the i-th register of a vector. `kind` carries the element type and nothing else.
cdef inline pack load(real kind, const void* vector, Py_ssize_t i) noexcept nogil:
    if real is double:
        return load_double(<const double*>vector + i * WIDTH)
    else:
        return load_float(<const float*>vector + i * WIDTH)


cdef inline void store(real kind, void* vector, Py_ssize_t i, pack a) noexcept nogil:
    if real is double:
        store_double(<double*>vector + i * WIDTH, a)
    else:
        store_float(<float*>vector + i * WIDTH, a)


cdef inline void overwrite(
    real kind, void* vector, Py_ssize_t i, pack a, bint streaming
) noexcept nogil:
    """Store to a vector that the pass does not read. Streaming saves fetching it first.

    If the pass did read it, each store would evict the line that the next load needs.
    """
    if not streaming:
        store(kind, vector, i, a)
    elif real is double:
        stream_double(<double*>vector + i * WIDTH, a)
    else:
        stream_float(<float*>vector + i * WIDTH, a)
