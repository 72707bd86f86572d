// The power over delay of many signals, with one signal in each lane.
#pragma once

#include "simd/band_kernels.hpp"
#include "simd/butterflies.hpp"
#include "simd/transpose.hpp"

namespace rcflow {
namespace {

// A row is two vectors. A spare one after each block keeps the blocks in different cache sets.
RCFLOW_INLINE int row_offset(unsigned row) { return 2 * kLanes * (row + row / kLongestShortDft); }

// Writes `count` signals, tapered, to the rows of their positions.
void gather_signals(const PeriodogramArgs &shared, const float *signals, int count, float *rows) {
  const PeriodogramArgs a = shared;  // no store can alias a copy
  const int origin = a.positions[0];
  const auto place = [&](int sample, Vec value) {
    store(rows + row_offset(a.positions[sample] - origin), value * a.taper[sample]);
  };
  if (count == kLanes && a.samples >= 4)
    return for_each_transposed(
        a.samples, [&](int lane) { return signals + lane * a.data.stride; }, place);
  for (int sample = 0; sample < a.samples; ++sample) {
    Vec value{};
    for (int lane = 0; lane < count; ++lane) value[lane] = signals[lane * a.data.stride + sample];
    place(sample, value);
  }
}

// Turns the rows, in place, into Radix shorter signals. Signal j holds every Radix-th bin from j
// on.
template <int Radix>
void decimate(const FftPlan &plan, float *rows, int size) {
  const float *const cosine = plan.cosine, *const sine = plan.sine;
  const int span = size / Radix, step = 2 * plan.size / size;
  const long apart = row_offset(span);
  for (int n = 0; n < span; ++n) {
    float *row = rows + row_offset(n);
    Complex<Vec> x[Radix];
    RCFLOW_UNROLL
    for (int p = 0; p < Radix; ++p) x[p] = {load(row + p * apart), load(row + p * apart + kLanes)};
    butterfly(x);
    RCFLOW_UNROLL
    for (long j = 0, turn = 0; j < Radix; ++j, turn += n * step) {
      if (j) x[j] = x[j].times(cosine[turn], sine[turn]);
      store(row + j * apart, x[j].re), store(row + j * apart + kLanes, x[j].im);
    }
  }
}

// Adds the powers of the rows' DFT to the sums, which are in the order of bin_at.
void add_powers(const FftPlan &plan, const FftPlan &last, float *rows, int size, float *sums) {
  if (size <= kLongestShortDft) {
    with_power_of_two<2, kLongestShortDft>(size, [&](auto known) {
      short_dft<decltype(known)::value>(
          last,
          [=](int row) {
            return Complex<Vec>{load(rows + 2 * kLanes * row), load(rows + (2 * row + 1) * kLanes)};
          },
          [=](int bin, Complex<Vec> x) {
            store(sums + bin * kLanes, load(sums + bin * kLanes) + x.re * x.re + x.im * x.im);
          });
    });
    return;
  }
  const int radix = smaller(8, size / kLongestShortDft), span = size / radix;
  with_power_of_two<2, 8>(radix,
                          [&](auto known) { decimate<decltype(known)::value>(plan, rows, size); });
  for (int j = 0; j < radix; ++j)
    add_powers(plan, last, rows + row_offset(j * span), span, sums + j * span * kLanes);
}

int bin_at(int place, int size) {
  if (size <= kLongestShortDft) return place;
  const int radix = smaller(8, size / kLongestShortDft), span = size / radix;
  return place / span + radix * bin_at(place % span, span);
}

void periodogram(const PeriodogramArgs &a) {
  const int size = a.plan->size, block = smaller(size, kLongestShortDft);
  const bool has_gaps = a.positions[a.samples - 1] - a.positions[0] >= a.samples;
  const int padding = has_gaps ? 0 : row_offset(a.samples);
  float *rows = a.scratch, *sums = rows + row_offset(size);
  __builtin_memset(sums, 0, sizeof(float) * kLanes * size);
  for (int first = 0; first < a.signals; first += kLanes) {
    const int count = smaller(kLanes, a.signals - first);
    __builtin_memset(rows + padding, 0, sizeof(float) * (row_offset(size) - padding));
    // Exchanging the real and imaginary parts makes the transform an inverse one.
    gather_signals(a, a.data.im + first * a.data.stride, count, rows);
    gather_signals(a, a.data.re + first * a.data.stride, count, rows + kLanes);
    add_powers(*a.plan, *a.block_plan, rows, size, sums);
  }
  for (int first = 0; first < size; first += block) {
    double *power = a.power + bin_at(first, size);
    for (int i = 0; i < block; ++i)
      power[i * (size / block)] = sum_lanes(load(sums + kLanes * (first + i)));
  }
}

}  // namespace
}  // namespace rcflow
