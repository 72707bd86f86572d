// Vectors of the compiler's own, and the functions of them that the kernels need.
#pragma once

#include <cstdint>
#include <utility>

#if defined(__AVX__)
#include <immintrin.h>
#endif

#include "simd/kernels.hpp"

#define RCFLOW_INLINE inline __attribute__((always_inline))
#define RCFLOW_UNROLL _Pragma("GCC unroll 36")
#define RCFLOW_EACH(index, count) RCFLOW_UNROLL for (int index = 0; index < (count); ++index)

namespace rcflow {
namespace {  // each instruction set keeps its own copy

constexpr int kLanes = RCFLOW_LANES;
constexpr int kRegisters = RCFLOW_REGISTERS;

template <int Lanes>
struct VectorOf {
  typedef float Float __attribute__((vector_size(4 * Lanes)));
  typedef int32_t Int __attribute__((vector_size(4 * Lanes)));
};
using Vec = VectorOf<kLanes>::Float;
using IntVec = VectorOf<kLanes>::Int;

template <class V = Vec>
RCFLOW_INLINE V load(const float *from) {
  V value;
  __builtin_memcpy(&value, from, sizeof value);
  return value;
}

template <class V>
RCFLOW_INLINE void store(float *to, V value) {
  __builtin_memcpy(to, &value, sizeof value);
}

// For many streams at once through a caller's memory, which a core does not foresee by itself.
RCFLOW_INLINE void prefetch_after(const void *place) {
  constexpr uintptr_t kBytesAhead = 1024;
  __builtin_prefetch(
      reinterpret_cast<const void *>(reinterpret_cast<uintptr_t>(place) + kBytesAhead));
}

RCFLOW_INLINE int smaller(int a, int b) { return a < b ? a : b; }

RCFLOW_INLINE Vec splat(float value) { return value - Vec{}; }

template <int Lanes = kLanes>
RCFLOW_INLINE float sum_lanes(typename VectorOf<Lanes>::Float value) {
  if constexpr (Lanes == 4) {
    return (value[0] + value[2]) + (value[1] + value[3]);
  } else {
    typename VectorOf<Lanes / 2>::Float halves[2];
    __builtin_memcpy(halves, &value, sizeof value);
    return sum_lanes<Lanes / 2>(halves[0] + halves[1]);
  }
}

// Picks lanes of a, then b, by their joint index.
template <int... Index, class V>
RCFLOW_INLINE V shuffle(V a, V b) {
#if defined(__clang__)
  return __builtin_shufflevector(a, b, Index...);
#else
  return __builtin_shuffle(a, b, typename VectorOf<sizeof...(Index)>::Int{Index...});
#endif
}

// GCC does not find these two instructions by itself.
#if RCFLOW_LANES == 8
RCFLOW_INLINE Vec at_most(Vec value, float limit) { return _mm256_min_ps(value, splat(limit)); }
RCFLOW_INLINE Vec at_least(Vec value, float limit) { return _mm256_max_ps(value, splat(limit)); }
#else
RCFLOW_INLINE Vec at_most(Vec value, float limit) { return value < limit ? value : splat(limit); }
RCFLOW_INLINE Vec at_least(Vec value, float limit) { return value > limit ? value : splat(limit); }
#endif

// The next two functions are long chains of dependent steps. They take several vectors, in place,
// and do each step for all of them, because a core looks too little ahead to overlap them itself.

// Keeps the compiler from moving the step that made `value` past the next such call.
RCFLOW_INLINE Vec in_order(Vec value) {
#if defined(__x86_64__)
  asm volatile("" : "+v"(value));
#elif defined(__aarch64__)
  asm volatile("" : "+w"(value));
#endif
  return value;
}

// exp(-x), with a relative error under 3e-7 between 1e-35 and 1e35.
template <int Count>
RCFLOW_INLINE void exp_negated(Vec (&x)[Count]) {
  Vec whole[Count], series[Count];
  RCFLOW_EACH (i, Count) x[i] *= -1.44269504f;
#if defined(__AVX512F__)
  RCFLOW_EACH (i, Count) whole[i] = _mm512_maskz_roundscale_ps(0xFFFF, x[i], _MM_FROUND_NO_EXC);
  RCFLOW_EACH (i, Count) x[i] -= whole[i];
#else
  // Adding 1.5 * 2^23 rounds to a whole number, and leaves it in the lowest bits.
  constexpr float kRounder = 12582912.0f + 127;
  RCFLOW_EACH (i, Count) x[i] = at_least(at_most(x[i], 116), -116);
  RCFLOW_EACH (i, Count) whole[i] = x[i] + kRounder;
  RCFLOW_EACH (i, Count) x[i] = in_order(x[i] - (whole[i] - kRounder));
#endif
  // 2^x for x within a half of zero.
  RCFLOW_EACH (i, Count) series[i] = in_order(x[i] * 1.32764719e-3f + 9.67554133e-3f);
  RCFLOW_EACH (i, Count) series[i] = in_order(series[i] * x[i] + 5.55071327e-2f);
  RCFLOW_EACH (i, Count) series[i] = in_order(series[i] * x[i] + 2.40221197e-1f);
  RCFLOW_EACH (i, Count) series[i] = in_order(series[i] * x[i] + 6.93146967e-1f);
  RCFLOW_EACH (i, Count) series[i] = in_order(series[i] * x[i] + 1.00000007f);
#if defined(__AVX512F__)
  RCFLOW_EACH (i, Count) x[i] = _mm512_maskz_scalef_ps(0xFFFF, series[i], whole[i]);
#else
  typedef uint32_t Bits __attribute__((vector_size(4 * kLanes)));
  RCFLOW_EACH (i, Count) x[i] = series[i] * (Vec)((Bits)whole[i] << 23);
#endif
}

// ln x. Absolute error under 1e-7 plus rounding.
template <int Count>
RCFLOW_INLINE void logarithm(Vec (&x)[Count]) {
  constexpr int32_t kSqrtHalf = 0x3F3504F3;
  IntVec shifted[Count];
  Vec series[Count];
  RCFLOW_EACH (i, Count) shifted[i] = ((IntVec)x[i] & 0x7FFFFFFF) - kSqrtHalf;
  RCFLOW_EACH (i, Count) x[i] = (Vec)((shifted[i] & 0x007FFFFF) + kSqrtHalf);
  RCFLOW_EACH (i, Count) x[i] = in_order((x[i] - 1) / (x[i] + 1));
  RCFLOW_EACH (i, Count) series[i] = in_order(x[i] * x[i] * (2.0f / 7) + 2.0f / 5);
  RCFLOW_EACH (i, Count) series[i] = in_order(series[i] * (x[i] * x[i]) + 2.0f / 3);
  RCFLOW_EACH (i, Count) series[i] = in_order(series[i] * (x[i] * x[i]) + 2);
  RCFLOW_EACH (i, Count)
    x[i] = __builtin_convertvector(shifted[i] >> 23, Vec) * 0.693147181f + x[i] * series[i];
}

RCFLOW_INLINE Vec exp_negated(Vec x) {
  Vec alone[] = {x};
  return exp_negated(alone), alone[0];
}

template <class V>
struct Complex {
  V re, im;
  RCFLOW_INLINE Complex operator+(Complex b) const { return {re + b.re, im + b.im}; }
  RCFLOW_INLINE Complex operator-(Complex b) const { return {re - b.re, im - b.im}; }
  RCFLOW_INLINE Complex operator*(float b) const { return {re * b, im * b}; }
  RCFLOW_INLINE Complex times(float b_re, float b_im) const {
    return {re * b_re - im * b_im, re * b_im + im * b_re};
  }
  RCFLOW_INLINE Complex times_minus_i() const { return {im, -re}; }
  RCFLOW_INLINE V dot(Complex b) const { return re * b.re + im * b.im; }
};

template <class V = Vec, class Source>
RCFLOW_INLINE Complex<V> load(const Source &from, int at) {
  return {load<V>(from.re + at), load<V>(from.im + at)};
}

template <class V, class Target>
RCFLOW_INLINE void store(const Target &to, int at, Complex<V> value) {
  store(to.re + at, value.re);
  store(to.im + at, value.im);
}

}  // namespace
}  // namespace rcflow
