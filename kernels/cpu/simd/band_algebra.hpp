// Sums and averages over the wideband solver's tensors.
#pragma once

#include "simd/band_kernels.hpp"
#include "simd/vector.hpp"

namespace rcflow {
namespace {

void gram(Rows<float> rows, int count, int i, ptrdiff_t length, int runs, ptrdiff_t run_stride,
          Rows<double> out) {
  // Two rows against two. An odd last row stands in for its own partner.
  for (int j = 0; j <= i; j += 2) {
    const int ours[2] = {i, smaller(i + 1, count - 1)}, theirs[2] = {j, smaller(j + 1, count - 1)};
    Complex<Vec> sums[2][2] = {};
    for (int run = 0; run < runs; ++run) {
      for (ptrdiff_t at = run * run_stride, end = at + length; at < end; at += kLanes) {
        const auto read = [&](int row) {
          const ptrdiff_t place = row * rows.stride + at;
          return Complex<Vec>{load(rows.re + place), load(rows.im + place)};
        };
        const Complex<Vec> a[2] = {read(ours[0]), read(ours[1])};
        RCFLOW_UNROLL
        for (int q = 0; q < 2; ++q) {
          const Complex<Vec> b = read(theirs[q]);
          RCFLOW_UNROLL
          for (int p = 0; p < 2; ++p) {
            sums[p][q].re += a[p].re * b.re, sums[p][q].im += a[p].im * b.re;
            sums[p][q].re += a[p].im * b.im, sums[p][q].im -= a[p].re * b.im;
          }
        }
      }
    }
    for (int p = 0; p < 2 && i + p < count; ++p) {
      for (int q = 0; q < 2 && j + q <= i + p; ++q) {
        out.re[(i + p) * out.stride + j + q] += sum_lanes(sums[p][q].re);
        out.im[(i + p) * out.stride + j + q] += sum_lanes(sums[p][q].im);
      }
    }
  }
}

double energy(Planes values, ptrdiff_t length) {
  constexpr int kRun = 64 * kLanes;  // single precision sums no more than this at once
  double total = 0;
  ptrdiff_t at = 0;
  while (at + kLanes <= length) {
    Vec re{}, im{};
    for (const ptrdiff_t end = at + kRun; at < end && at + kLanes <= length; at += kLanes) {
      const Complex<Vec> value{load(values.re + at), load(values.im + at)};
      re += value.re * value.re, im += value.im * value.im;
    }
    total += sum_lanes(re + im);
  }
  for (; at < length; ++at) total += values.re[at] * values.re[at] + values.im[at] * values.im[at];
  return total;
}

void scale(Planes from, float factor, Planes to, ptrdiff_t count) {
  for (ptrdiff_t at = 0; at < count; at += kLanes) {
    store(to.re + at, load(from.re + at) * factor);
    store(to.im + at, load(from.im + at) * factor);
  }
}

void mix(Planes matrix, Planes in, Planes out, int outputs, int inputs, int stride) {
  for (int o = 0; o < outputs; ++o) {
    const ptrdiff_t row = ptrdiff_t{o} * inputs * stride;
    const Planes weights{matrix.re + row, matrix.im + row};
    for (int at = 0; at < stride; at += kLanes) {
      Complex<Vec> sum = load(out, o * stride + at);
      for (int i = 0; i < inputs; ++i) {
        const Complex<Vec> w = load(weights, i * stride + at), x = load(in, i * stride + at);
        sum.re += w.re * x.re - w.im * x.im, sum.im += w.re * x.im + w.im * x.re;
      }
      store(out, o * stride + at, sum);
    }
  }
}

template <int Vectors>
RCFLOW_INLINE void average_tile(const AverageArgs &a, ptrdiff_t at) {
  for (int i = 0; i < a.size; ++i) {
    Vec sums[Vectors] = {};
    for (int tap = i * a.taps; tap < (i + 1) * a.taps; ++tap) {
      const float *from = a.in + at + a.sources[tap] * a.inner;
      RCFLOW_UNROLL
      for (int v = 0; v < Vectors; ++v) sums[v] += load(from + v * kLanes) * a.weights[tap];
    }
    RCFLOW_UNROLL
    for (int v = 0; v < Vectors; ++v) store(a.out + at + i * a.inner + v * kLanes, sums[v]);
  }
}

void average(const AverageArgs &a) {
  for (ptrdiff_t block = 0; block < a.outer; ++block) {
    ptrdiff_t at = block * a.size * a.inner;
    const ptrdiff_t end = at + a.inner;
    for (; at + 4 * kLanes <= end; at += 4 * kLanes) average_tile<4>(a, at);
    for (; at + 2 * kLanes <= end; at += 2 * kLanes) average_tile<2>(a, at);
    if (at < end) average_tile<1>(a, at);
  }
}

}  // namespace
}  // namespace rcflow
