/* What differs between platforms: clocks, huge pages and OpenMP. */
#ifndef CGFAST_SYSTEM_H
#define CGFAST_SYSTEM_H

#include <stddef.h>
#include <stdint.h>
#include <time.h>

#ifdef _WIN32
/* Declared here, since the macros of windows.h collide with plain names. */
union _LARGE_INTEGER;
__declspec(dllimport) int __stdcall QueryPerformanceCounter(union _LARGE_INTEGER *);
__declspec(dllimport) int __stdcall QueryPerformanceFrequency(union _LARGE_INTEGER *);
static inline double cg_seconds(void) {
    long long ticks, per_second;
    QueryPerformanceCounter((union _LARGE_INTEGER *)&ticks);
    QueryPerformanceFrequency((union _LARGE_INTEGER *)&per_second);
    return (double)ticks / (double)per_second;
}
#else
static inline double cg_read_clock(clockid_t clock) {
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#define cg_seconds() cg_read_clock(CLOCK_MONOTONIC)
#endif

/* Good to a few milliseconds, and cheap enough to read at every evaluation. */
#ifdef CLOCK_MONOTONIC_COARSE
#define cg_rough_seconds() cg_read_clock(CLOCK_MONOTONIC_COARSE)
#else
#define cg_rough_seconds() cg_seconds()
#endif

#if !defined(_WIN32) && defined(CLOCK_THREAD_CPUTIME_ID)
#define cg_other_threads_seconds() \
    (cg_read_clock(CLOCK_PROCESS_CPUTIME_ID) - cg_read_clock(CLOCK_THREAD_CPUTIME_ID))
#else
#define cg_other_threads_seconds() 0.0
#endif

/* Huge pages spare a large block most of its page faults and TLB misses. */
#ifdef __linux__
#include <sys/mman.h>
#endif
static inline void cg_prefer_huge_pages(void *block, size_t bytes) {
#ifdef MADV_HUGEPAGE
    const size_t page = 1 << 16, skip = (page - (uintptr_t)block % page) % page;
    if (bytes >= (size_t)4 << 20) madvise((char *)block + skip, bytes - skip, MADV_HUGEPAGE);
#else
    (void)block, (void)bytes;
#endif
}

#ifdef _MSC_VER
#define CG_THREAD_LOCAL __declspec(thread)
#else
#define CG_THREAD_LOCAL __thread
#endif

/* Set when a C function on this thread has raised an exception that it could not pass on. */
enum { CG_FAILED = 1, CG_INTERRUPTED };
static CG_THREAD_LOCAL int cg_raised = 0;
/* The solves on this thread that listen for such exceptions. */
static CG_THREAD_LOCAL int cg_watched = 0;

/* GNU OpenMP in a forked child would wait for ever for its parent's threads. */
static int cg_forked = 0;

#ifdef _OPENMP
#include <omp.h>
#define cg_openmp_threads() omp_get_max_threads()
#else
#define cg_openmp_threads() 0
#endif

#endif
