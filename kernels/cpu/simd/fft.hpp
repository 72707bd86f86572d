// A Stockham FFT of any size, with one column of the matrix in each lane.
#pragma once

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

// Odd bins lie half a bin up. That is a turn of each row of the signal: as the forward transform
// reads it, or as the inverse adds it to what the even bins gave.
enum class Turn { kNone, kInput, kOutput };

template <class V, Turn Kind>
RCFLOW_INLINE Complex<V> read_row(const FftPlan &plan, const Strided &in, int row) {
  if (row >= in.rows) return Complex<V>{V{}, V{}};
  const Complex<V> value = load<V>(in, row * in.stride);
  return Kind == Turn::kInput ? value.times(plan.cosine[row], plan.sine[row]) : value;
}

template <class V, Turn Kind>
RCFLOW_INLINE void write_row(const FftPlan &plan, const Strided &out, int row, Complex<V> value) {
  if (row >= out.rows) return;
  if (Kind == Turn::kOutput)
    value = load<V>(out, row * out.stride) + value.times(plan.cosine[row], plan.sine[row]);
  store(out, row * out.stride, value);
}

// `done` is the product of the earlier passes' radices.
template <class V, Turn Kind, int Radix>
void fixed_pass(const FftPlan &shared, int done, const Strided in, const Strided out) {
  const FftPlan plan{shared.size, 0, {}, shared.cosine, shared.sine};  // no store can alias it
  const int span = plan.size / Radix;
  for (int base = 0; base < span; base += done) {
    for (int q = 0; q < done; ++q) {
      Complex<V> x[Radix];
      RCFLOW_UNROLL
      for (int p = 0; p < Radix; ++p) x[p] = read_row<V, Kind>(plan, in, base + q + p * span);
      butterfly(x);
      RCFLOW_UNROLL
      for (int j = 0; j < Radix; ++j) {
        if (j && base) x[j] = x[j].times(plan.cosine[2 * j * base], plan.sine[2 * j * base]);
        write_row<V, Kind>(plan, out, base * Radix + j * done + q, x[j]);
      }
    }
  }
}

template <class V, Turn Kind>
void any_pass(const FftPlan &plan, int radix, int done, const Strided in, const Strided out) {
  const int span = plan.size / radix;
  for (int base = 0; base < span; base += done) {
    for (int q = 0; q < done; ++q) {
      for (int j = 0, row = base * radix + q; j < radix && row < out.rows; ++j, row += done) {
        Complex<V> sum{};
        for (int source = base + q, turn = j * base; source < in.rows; source += span) {
          const Complex<V> value = read_row<V, Kind>(plan, in, source);
          sum = sum + value.times(plan.cosine[2 * turn], plan.sine[2 * turn]);
          turn += j * span;
          if (turn >= plan.size) turn -= plan.size;
        }
        write_row<V, Kind>(plan, out, row, sum);
      }
    }
  }
}

template <class V, Turn Kind>
void run_pass(const FftPlan &plan, int radix, int done, const Strided &in, const Strided &out) {
  if constexpr (sizeof(V) == sizeof(Vec) && kRegisters == 32) {
    if (radix == 16) return fixed_pass<V, Kind, 16>(plan, done, in, out);
  }
  if (radix == 8) return fixed_pass<V, Kind, 8>(plan, done, in, out);
  if (radix == 4) return fixed_pass<V, Kind, 4>(plan, done, in, out);
  if (radix == 2) return fixed_pass<V, Kind, 2>(plan, done, in, out);
  any_pass<V, Kind>(plan, radix, done, in, out);
}

template <int Lanes, Turn Kind>
void run_passes(const FftArgs &a, Strided in, const Strided &result) {
  using V = typename VectorOf<Lanes>::Float;
  const FftPlan &plan = *a.plan;
  for (int pass = 0, done = 1; pass < plan.passes; done *= plan.radix[pass++]) {
    const bool last = pass + 1 == plan.passes;
    float *scratch = a.scratch + pass % 2 * 2 * Lanes * plan.size;
    const Strided out = last ? result : Strided{scratch, scratch + Lanes, 2 * Lanes, plan.size};
    if (Kind == Turn::kInput ? pass == 0 : last) {
      run_pass<V, Kind>(plan, plan.radix[pass], done, in, out);
    } else {
      run_pass<V, Turn::kNone>(plan, plan.radix[pass], done, in, out);
    }
    in = out;
  }
}

// Where the columns do not fill the last vector, it overlaps the one before.
template <bool Inverse, int Lanes = kLanes>
void fft(const FftArgs &a) {
  if constexpr (Lanes > 1) {
    if (a.columns < Lanes) return fft<Inverse, Lanes == 4 ? 1 : Lanes / 2>(a);
  }
  for (int next = 0; next < a.columns; next += Lanes) {
    const int column = smaller(next, a.columns - Lanes);
    // Exchanging the real and imaginary parts makes a transform its inverse.
    const auto view = [&](Planes p, int rows) {
      return Strided{(Inverse ? p.im : p.re) + column, (Inverse ? p.re : p.im) + column, a.columns,
                     rows};
    };
    const Strided signal = view(a.signal, a.rows);
    const Strided even = view(a.even, a.plan->size), odd = view(a.odd, a.plan->size);
    if constexpr (Inverse) {
      run_passes<Lanes, Turn::kNone>(a, even, signal);
      run_passes<Lanes, Turn::kOutput>(a, odd, signal);
    } else {
      run_passes<Lanes, Turn::kNone>(a, signal, even);
      run_passes<Lanes, Turn::kInput>(a, signal, odd);
    }
  }
}

}  // namespace
}  // namespace rcflow
