// DFTs of up to 64 points whose size is known when they are compiled, with one in each lane.
#pragma once

#include <type_traits>

#include "simd/vector.hpp"

namespace rcflow {
namespace {

template <class V>
RCFLOW_INLINE void butterfly(Complex<V> (&x)[2]) {
  const Complex<V> difference = x[0] - x[1];
  x[0] = x[0] + x[1];
  x[1] = difference;
}

template <class V>
RCFLOW_INLINE void butterfly(Complex<V> (&x)[4]) {
  const Complex<V> a = x[0] + x[2], b = x[0] - x[2];
  const Complex<V> c = x[1] + x[3], d = (x[1] - x[3]).times_minus_i();
  x[0] = a + c, x[1] = b + d, x[2] = a - c, x[3] = b - d;
}

template <class V>
RCFLOW_INLINE void butterfly(Complex<V> (&x)[8]) {
  Complex<V> even[4] = {x[0], x[2], x[4], x[6]}, odd[4] = {x[1], x[3], x[5], x[7]};
  butterfly(even);
  butterfly(odd);
  constexpr float kSqrtHalf = 0.707106781f;
  odd[1] = (odd[1] + odd[1].times_minus_i()) * kSqrtHalf;
  odd[2] = odd[2].times_minus_i();
  odd[3] = (odd[3].times_minus_i() - odd[3]) * kSqrtHalf;
  RCFLOW_UNROLL
  for (int j = 0; j < 4; ++j) x[j] = even[j] + odd[j], x[j + 4] = even[j] - odd[j];
}

template <class V>
RCFLOW_INLINE void butterfly(Complex<V> (&x)[16]) {
  constexpr float kCos[] = {1, 0.923879533f, 0.707106781f, 0.382683432f, 0};
  Complex<V> even[8], odd[8];
  RCFLOW_UNROLL
  for (int j = 0; j < 8; ++j) even[j] = x[2 * j], odd[j] = x[2 * j + 1];
  butterfly(even);
  butterfly(odd);
  RCFLOW_UNROLL
  for (int j = 0; j < 8; ++j) {
    if (j % 4) odd[j] = odd[j].times(kCos[j % 4], -kCos[4 - j % 4]);
    if (j >= 4) odd[j] = odd[j].times_minus_i();
    x[j] = even[j] + odd[j], x[j + 8] = even[j] - odd[j];
  }
}

// One pass of Stockham's FFT, and then the others. Done is the product of the earlier radices.
// With twiddles, a radix of eight would not fit 16 registers. Unrolling more is slower.
template <int Size, int Done = 1, class Read, class Write>
RCFLOW_INLINE void short_dft(const FftPlan &plan, Read read, Write write) {
  constexpr int kLeft = Size / Done;
  constexpr int kRadix = kLeft == 2 || kLeft == 8 ? kLeft : 4;
  constexpr int kSpan = Size / kRadix;
  const float *const cosine = plan.cosine, *const sine = plan.sine;
  Complex<Vec> next[Size];
  _Pragma("GCC unroll 1") for (int base = 0; base < kSpan; base += Done) {
    _Pragma("GCC unroll 4") for (int q = 0; q < Done; ++q) {
      Complex<Vec> x[kRadix];
      RCFLOW_EACH (p, kRadix) x[p] = read(base + q + p * kSpan);
      butterfly(x);
      RCFLOW_EACH (j, kRadix) {
        const int row = base * kRadix + j * Done + q;
        if constexpr (kLeft == kRadix) {
          write(row, x[j]);
        } else {
          next[row] = j ? x[j].times(cosine[2 * j * base], sine[2 * j * base]) : x[j];
        }
      }
    }
  }
  if constexpr (kLeft > kRadix)
    short_dft<Size, Done * kRadix>(plan, [&](int row) { return next[row]; }, write);
}

// Calls visit(size as a type) if `size` is a power of two from Least to Most. Returns whether it
// is.
template <int Least, int Most, class Visit>
RCFLOW_INLINE bool with_power_of_two(int size, Visit visit) {
  if (size == Least) return visit(std::integral_constant<int, Least>{}), true;
  if constexpr (Least < Most) return with_power_of_two<2 * Least, Most>(size, visit);
  return false;
}

}  // namespace
}  // namespace rcflow
