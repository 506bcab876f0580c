cdef extern from "processor.h" nogil:
    bint has_avx2 "cg_has_avx2"()
    bint has_avx512 "cg_has_avx512"()

cdef extern from "system.h" nogil:
    double seconds "cg_seconds"()
    double rough_seconds "cg_rough_seconds"()
    double other_threads_seconds "cg_other_threads_seconds"()
    void prefer_huge_pages "cg_prefer_huge_pages"(void* block, size_t size)
    int openmp_threads "cg_openmp_threads"()
    bint forked "cg_forked"
    int raised "cg_raised"
    int watched "cg_watched"
    enum:
        FAILED "CG_FAILED"
        INTERRUPTED "CG_INTERRUPTED"

cdef extern from "Python.h" nogil:  # these need no GIL, and tracemalloc sees them
    void* PyMem_RawMalloc(size_t size)
    void* PyMem_RawCalloc(size_t count, size_t size)
    void PyMem_RawFree(void* block)
