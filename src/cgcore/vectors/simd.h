/* What Cython cannot say: a register of doubles, as wide as this translation unit allows.
 *
 * GCC and Clang give +, -, * and / on such a type, so kernels.pyx declares it to Cython as a
 * double and writes ordinary arithmetic. Floats are widened on load, which is safe at any scale. */
#ifndef CGFAST_SIMD_H
#define CGFAST_SIMD_H

#include "processor.h"

#ifndef CG_SINGLE_LANES
#define CG_SINGLE_LANES 0
#endif

#if CG_SINGLE_LANES
#include "simd_single.h"

#elif CG_X86 && defined(__AVX512F__)
#include <immintrin.h>
#define CG_WIDTH 8
typedef __m512d cg_pack;
#define cg_splat _mm512_set1_pd
#define cg_load_double _mm512_loadu_pd
#define cg_store_double _mm512_storeu_pd
#define cg_load_float(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#define cg_store_float(p, v) _mm256_storeu_ps(p, _mm512_cvtpd_ps(v))
#define cg_stream_double _mm512_stream_pd
#define cg_stream_float(p, v) _mm256_stream_ps(p, _mm512_cvtpd_ps(v))
#define cg_fma _mm512_fmadd_pd
#define cg_abs _mm512_abs_pd
#define cg_max _mm512_max_pd
#define cg_min _mm512_min_pd
#define cg_if_less(a, b, yes, no) _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes)
#define cg_total _mm512_reduce_add_pd
#define cg_highest _mm512_reduce_max_pd

#elif CG_X86
#include <immintrin.h>
static inline double cg_total2(__m128d v) { return v[0] + v[1]; }
static inline double cg_highest2(__m128d v) { return _mm_max_sd(v, _mm_unpackhi_pd(v, v))[0]; }

#if defined(__AVX2__) && defined(__FMA__)
#define CG_WIDTH 4
typedef __m256d cg_pack;
#define cg_splat _mm256_set1_pd
#define cg_load_double _mm256_loadu_pd
#define cg_store_double _mm256_storeu_pd
#define cg_load_float(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#define cg_store_float(p, v) _mm_storeu_ps(p, _mm256_cvtpd_ps(v))
#define cg_stream_double _mm256_stream_pd
#define cg_stream_float(p, v) _mm_stream_ps(p, _mm256_cvtpd_ps(v))
#define cg_fma _mm256_fmadd_pd
#define cg_abs(v) _mm256_andnot_pd(_mm256_set1_pd(-0.0), v)
#define cg_max _mm256_max_pd
#define cg_min _mm256_min_pd
#define cg_if_less(a, b, yes, no) _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ))
#define cg_total(v) cg_total2(_mm256_castpd256_pd128(v) + _mm256_extractf128_pd(v, 1))
#define cg_highest(v) \
    cg_highest2(_mm_max_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1)))
#else
#define CG_WIDTH 2
typedef __m128d cg_pack;
#define cg_splat _mm_set1_pd
#define cg_load_double _mm_loadu_pd
#define cg_store_double _mm_storeu_pd
#define cg_load_float(p) _mm_cvtps_pd(_mm_castsi128_ps(_mm_loadl_epi64((const __m128i *)(p))))
#define cg_store_float(p, v) _mm_storel_epi64((__m128i *)(p), _mm_castps_si128(_mm_cvtpd_ps(v)))
#define cg_fma(a, b, c) ((a) * (b) + (c))
#define cg_abs(v) _mm_andnot_pd(_mm_set1_pd(-0.0), v)
#define cg_max _mm_max_pd
#define cg_min _mm_min_pd
static inline __m128d cg_if_less(__m128d a, __m128d b, __m128d yes, __m128d no) {
    const __m128d less = _mm_cmplt_pd(a, b);
    return _mm_or_pd(_mm_and_pd(less, yes), _mm_andnot_pd(less, no));
}
#define cg_total cg_total2
#define cg_highest cg_highest2
#endif

#elif CG_ARM
#include <arm_neon.h>
#define CG_WIDTH 2
typedef float64x2_t cg_pack;
#define cg_splat vdupq_n_f64
#define cg_load_double vld1q_f64
#define cg_store_double vst1q_f64
#define cg_load_float(p) vcvt_f64_f32(vld1_f32(p))
#define cg_store_float(p, v) vst1_f32(p, vcvt_f32_f64(v))
#define cg_fma(a, b, c) vfmaq_f64(c, a, b)
#define cg_abs vabsq_f64
#define cg_max vmaxnmq_f64
#define cg_min vminnmq_f64
#define cg_if_less(a, b, yes, no) vbslq_f64(vcltq_f64(a, b), yes, no)
#define cg_total vaddvq_f64
#define cg_highest vmaxnmvq_f64

#else
#error "No registers here: CMakeLists.txt then builds only kernels_blas."
#endif

/* Aligned stores that go around the cache, and the fence that must follow them. */
#if CG_SINGLE_LANES
#elif defined(cg_stream_double)
#define cg_end_streaming _mm_sfence
#else
#define cg_stream_double cg_store_double
#define cg_stream_float cg_store_float
#define cg_end_streaming() ((void)0)
#endif

#endif
