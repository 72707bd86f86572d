// A Stockham FFT of any size, with one column of the matrix in each lane.
#pragma once

#include "simd/butterflies.hpp"

namespace rcflow {
namespace {

// One side of a pass. Rows from `rows` on read as zero and are not written.
struct Strided {
  float *re, *im;
  int stride, rows;
};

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

// The usual arrays have a power of two of antennas and no padding, so no row needs a test.
template <int Size, Turn Kind>
__attribute__((noinline)) void whole_transform(const FftPlan &plan, Strided in, Strided out) {
  const float *const cosine = plan.cosine, *const sine = plan.sine;
  const long stride = in.stride;
  short_dft<Size>(
      plan,
      [=](long row) {
        const Complex<Vec> value{load(in.re + row * stride), load(in.im + row * stride)};
        return Kind == Turn::kInput ? value.times(cosine[row], sine[row]) : value;
      },
      [=](long row, Complex<Vec> value) {
        float *re = out.re + row * stride, *im = out.im + row * stride;
        if (Kind == Turn::kOutput)
          value = {load(re) + value.re * cosine[row] - value.im * sine[row],
                   load(im) + value.im * cosine[row] + value.re * sine[row]};
        store(re, value.re), store(im, value.im);
      });
}

template <int Lanes, Turn Kind>
void run_passes(const FftArgs &a, Strided in, const Strided &result) {
  using V = typename VectorOf<Lanes>::Float;
  const FftPlan &plan = *a.plan;
  if (Lanes == kLanes && a.rows == plan.size &&
      with_power_of_two<4, kLongestShortDft>(plan.size, [&](auto size) {
        whole_transform<decltype(size)::value, Kind>(plan, in, result);
      }))
    return;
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
