// A Stockham FFT of any size, with one column of the matrix in each lane.
#pragma once

#include <utility>

#include "simd/vector.hpp"

namespace rcflow {
namespace {

// One side of a pass. Rows from `rows` on read as zero and are not written.
struct Strided {
  float *re, *im;
  int stride, rows;
};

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

// `done` is the product of the earlier passes' radices.
template <class V, int Radix>
void fixed_pass(const FftPlan &plan, int done, const Strided in, const Strided out) {
  const int span = plan.size / Radix;
  const float *cosine = plan.cosine, *sine = plan.sine;
  for (int base = 0; base < span; base += done) {
    for (int q = 0; q < done; ++q) {
      Complex<V> x[Radix];
      RCFLOW_UNROLL
      for (int p = 0; p < Radix; ++p) {
        const int row = base + q + p * span;
        x[p] = row < in.rows ? load<V>(in, row * in.stride) : Complex<V>{};
      }
      butterfly(x);
      RCFLOW_UNROLL
      for (int j = 0; j < Radix; ++j) {
        const int row = base * Radix + j * done + q;
        if (j && base) x[j] = x[j].times(cosine[j * base], sine[j * base]);
        if (row < out.rows) store(out, row * out.stride, x[j]);
      }
    }
  }
}

template <class V>
void any_pass(const FftPlan &plan, int radix, int done, const Strided in, const Strided out) {
  const int span = plan.size / radix;
  for (int base = 0; base < span; base += done) {
    for (int q = 0; q < done; ++q) {
      for (int j = 0, row = base * radix + q; j < radix && row < out.rows; ++j, row += done) {
        Complex<V> sum{};
        for (int source = base + q, turn = j * base; source < in.rows; source += span) {
          sum = sum + load<V>(in, source * in.stride).times(plan.cosine[turn], plan.sine[turn]);
          turn += j * span;
          if (turn >= plan.size) turn -= plan.size;
        }
        store(out, row * out.stride, sum);
      }
    }
  }
}

// Where the columns do not fill the last vector, it overlaps the one before.
template <int Lanes = kLanes>
void fft(const FftArgs &a) {
  if constexpr (Lanes > 1) {
    if (a.columns < Lanes) return fft<Lanes == 4 ? 1 : Lanes / 2>(a);
  }
  using V = typename VectorOf<Lanes>::Float;
  const FftPlan &plan = *a.plan;
  for (int next = 0; next < a.columns; next += Lanes) {
    const int column = smaller(next, a.columns - Lanes);
    Strided in{a.in.re + column, a.in.im + column, a.columns, a.in_rows};
    for (int pass = 0, done = 1; pass < plan.passes; done *= plan.radix[pass++]) {
      float *scratch = a.scratch + pass % 2 * 2 * Lanes * plan.size;
      const Strided out =
          pass + 1 < plan.passes
              ? Strided{scratch, scratch + Lanes, 2 * Lanes, plan.size}
              : Strided{a.out.re + column, a.out.im + column, a.columns, a.out_rows};
      switch (plan.radix[pass]) {
        case 8:
          fixed_pass<V, 8>(plan, done, in, out);
          break;
        case 4:
          fixed_pass<V, 4>(plan, done, in, out);
          break;
        case 2:
          fixed_pass<V, 2>(plan, done, in, out);
          break;
        default:
          any_pass<V>(plan, plan.radix[pass], done, in, out);
      }
      in = out;
    }
  }
}

// Interleaves the lanes of a and b, from lane First on.
template <int First, class V, int... Lane>
RCFLOW_INLINE V zip(V a, V b, std::integer_sequence<int, Lane...>) {
  constexpr int kCount = sizeof...(Lane);
#if defined(__clang__)
  return __builtin_shufflevector(a, b, (First + Lane / 2 + Lane % 2 * kCount)...);
#else
  using Mask = typename VectorOf<kCount>::Int;
  return __builtin_shuffle(a, b, Mask{(First + Lane / 2 + Lane % 2 * kCount)...});
#endif
}

template <int Lanes>
RCFLOW_INLINE void transpose_block(const float *in, int in_stride, float *out, int out_stride) {
  using V = typename VectorOf<Lanes>::Float;
  constexpr std::make_integer_sequence<int, Lanes> kOrder;
  V rows[Lanes], zipped[Lanes];
  RCFLOW_UNROLL
  for (int i = 0; i < Lanes; ++i) rows[i] = load<V>(in + i * in_stride);
  RCFLOW_UNROLL
  for (int round = 0; round < __builtin_ctz(Lanes); ++round) {
    RCFLOW_UNROLL
    for (int i = 0; i < Lanes / 2; ++i) {
      zipped[2 * i] = zip<0>(rows[i], rows[i + Lanes / 2], kOrder);
      zipped[2 * i + 1] = zip<Lanes / 2>(rows[i], rows[i + Lanes / 2], kOrder);
    }
    RCFLOW_UNROLL
    for (int i = 0; i < Lanes; ++i) rows[i] = zipped[i];
  }
  RCFLOW_UNROLL
  for (int i = 0; i < Lanes; ++i) store(out + i * out_stride, rows[i]);
}

template <int Lanes = kLanes>
void transpose(const float *in, float *out, int rows, int columns) {
  if constexpr (Lanes > 1) {
    if (rows < Lanes || columns < Lanes)
      return transpose<Lanes == 4 ? 1 : Lanes / 2>(in, out, rows, columns);
  }
  for (int i = 0; i < rows; i += Lanes) {
    for (int j = 0; j < columns; j += Lanes) {
      const int row = smaller(i, rows - Lanes), column = smaller(j, columns - Lanes);
      transpose_block<Lanes>(in + row * columns + column, columns, out + column * rows + row, rows);
    }
  }
}

}  // namespace
}  // namespace rcflow
