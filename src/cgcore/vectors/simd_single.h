/* The names of simd.h for a register of floats, which has twice as many lanes. */
#ifndef CGFAST_SIMD_SINGLE_H
#define CGFAST_SIMD_SINGLE_H

#if CG_X86 && defined(__AVX512F__)
#include <immintrin.h>
#define CG_WIDTH 16
typedef __m512 cg_pack;
#define CG_LANES(name) _mm512_##name##_ps
#define cg_fma _mm512_fmadd_ps
#define cg_abs _mm512_abs_ps
#define cg_if_less(a, b, yes, no) _mm512_mask_blend_ps(_mm512_cmp_ps_mask(a, b, _CMP_LT_OQ), no, yes)

#elif CG_X86 && defined(__AVX2__) && defined(__FMA__)
#include <immintrin.h>
#define CG_WIDTH 8
typedef __m256 cg_pack;
#define CG_LANES(name) _mm256_##name##_ps
#define cg_fma _mm256_fmadd_ps
#define cg_abs(v) _mm256_andnot_ps(_mm256_set1_ps(-0.0f), v)
#define cg_if_less(a, b, yes, no) _mm256_blendv_ps(no, yes, _mm256_cmp_ps(a, b, _CMP_LT_OQ))

#elif CG_X86
#include <immintrin.h>
#define CG_WIDTH 4
typedef __m128 cg_pack;
#define CG_LANES(name) _mm_##name##_ps
#define cg_fma(a, b, c) ((a) * (b) + (c))
#define cg_abs(v) _mm_andnot_ps(_mm_set1_ps(-0.0f), v)
static inline __m128 cg_if_less(__m128 a, __m128 b, __m128 yes, __m128 no) {
    const __m128 less = _mm_cmplt_ps(a, b);
    return _mm_or_ps(_mm_and_ps(less, yes), _mm_andnot_ps(less, no));
}

#else
#include <arm_neon.h>
#define CG_WIDTH 4
typedef float32x4_t cg_pack;
#define cg_splat(value) vdupq_n_f32((float)(value))
#define cg_load_float vld1q_f32
#define cg_store_float vst1q_f32
#define cg_stream_float vst1q_f32
#define cg_end_streaming() ((void)0)
#define cg_fma(a, b, c) vfmaq_f32(c, a, b)
#define cg_abs vabsq_f32
#define cg_max vmaxnmq_f32
#define cg_min vminnmq_f32
#define cg_if_less(a, b, yes, no) vbslq_f32(vcltq_f32(a, b), yes, no)
#endif

#if CG_X86
#define cg_splat(value) CG_LANES(set1)((float)(value))
#define cg_load_float CG_LANES(loadu)
#define cg_store_float CG_LANES(storeu)
#define cg_stream_float CG_LANES(stream)
#define cg_end_streaming _mm_sfence
#define cg_max CG_LANES(max)
#define cg_min CG_LANES(min)
#endif

static inline double cg_total(cg_pack v) {
    double even = 0, odd = 0;
    for (int k = 0; k < CG_WIDTH; k += 2) even += v[k], odd += v[k + 1];
    return even + odd;
}

static inline double cg_highest(cg_pack v) {
    float most = v[0];
    for (int k = 1; k < CG_WIDTH; k++) most = v[k] > most ? v[k] : most;
    return most;
}

/* Cython writes out the kernels for doubles too. No table holds them, so they are dropped. */
#define cg_load_double(p) cg_splat(0)
#define cg_store_double(p, v) ((void)0)
#define cg_stream_double(p, v) ((void)0)

#endif
