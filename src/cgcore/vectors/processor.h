/* Which registers this compiler can use, and which this processor has. */
#ifndef CGFAST_PROCESSOR_H
#define CGFAST_PROCESSOR_H

/* clang-cl does not define __GNUC__. */
#if (defined(__GNUC__) || defined(__clang__)) && defined(__x86_64__)
#define CG_X86 1
#else
#define CG_X86 0
#endif
#if (defined(__GNUC__) || defined(__clang__)) && defined(__aarch64__)
#define CG_ARM 1
#else
#define CG_ARM 0
#endif

/* Whether the AVX kernels may be built. GCC on Windows cannot align its stack for their registers
 * (its bug 54412). */
#if CG_X86 && (defined(__clang__) || !(defined(_WIN32) || defined(__CYGWIN__)))
#define CG_X86_VARIANTS 1
#else
#define CG_X86_VARIANTS 0
#endif

#if CG_X86
/* __builtin_cpu_supports would need a runtime library that clang-cl does not link. */
typedef struct { unsigned a, b, c, d; } cg_leaf;
static inline cg_leaf cg_cpuid(unsigned leaf) {
    cg_leaf r;
    __asm__ volatile("cpuid" : "=a"(r.a), "=b"(r.b), "=c"(r.c), "=d"(r.d) : "a"(leaf), "c"(0));
    return r;
}

/* The processor has FMA and these bits of leaf 7, and the system saves these registers. */
static inline int cg_has(unsigned features, unsigned saved) {
    const unsigned fma_xsave_avx = 1u << 12 | 1u << 27 | 1u << 28;
    unsigned low, high;
    if (cg_cpuid(0).a < 7 || (cg_cpuid(1).c & fma_xsave_avx) != fma_xsave_avx) return 0;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return (low & saved) == saved && (cg_cpuid(7).b & features) == features;
}
#define cg_has_avx2() cg_has(1u << 5, 0x06)
#define cg_has_avx512() cg_has(1u << 16 | 1u << 17, 0xe6) /* F and DQ */
#else
#define cg_has_avx2() 0
#define cg_has_avx512() 0
#endif

#endif
