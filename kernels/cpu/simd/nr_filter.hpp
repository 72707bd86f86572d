// Short complex filters along a strip.
#pragma once

#include "simd/interleaved.hpp"
#include "simd/nr_kernels.hpp"
#include "simd/wide.hpp"

namespace rcflow {
namespace {

constexpr int kRunsAtOnce = kRegisters == 32 ? 6 : 3;

// A row is one port at one place of a run. The runs have the same filters.
template <int Height, int Runs>
__attribute__((noinline)) void filter_tile(const FilterArgs &shared, int first_run, int first_row) {
  const FilterArgs a = shared;  // no store can alias a copy
  const FilterRun *runs = a.runs + first_run;
  const long tap_stride = 2 * a.filters * a.ports;
  const float *weights = a.weights + 2 * (runs->offset * a.ports + first_row);
  const float *tones[Runs];
  RCFLOW_EACH (r, Runs) tones[r] = a.strip + runs[r].tone * kLanes;
  // The sums with the weights' real parts, and with their imaginary ones.
  Vec sums[Height][2][Runs] = {};
  for (long at = 0; at < a.taps * kLanes; at += kLanes, weights += tap_stride) {
    Vec values[Runs];
    RCFLOW_EACH (r, Runs) values[r] = in_order(load(tones[r] + at));
    RCFLOW_EACH (i, 2 * Height) {
      const Vec weight = splat(weights[i]);
      RCFLOW_EACH (r, Runs) sums[i / 2][i % 2][r] += values[r] * weight;
    }
  }
  RCFLOW_EACH (i, Height) {
    const int place = (first_row + i) / a.ports - a.first_place, port = (first_row + i) % a.ports;
    RCFLOW_EACH (r, Runs) {
      Vec value = sums[i][0][r] + times_i(sums[i][1][r]);
      if (a.phases) {
        const float *phase = a.phases + 2 * ((first_run + r) * a.ports + port);
        value = value * phase[0] + times_i(value) * phase[1];
      }
      store(a.out + port * a.port_stride + (runs[r].place + place) * kLanes, value);
    }
  }
}

void filter_strip(const FilterArgs &a) {
  for (int first = 0, end = 0; first < a.run_count; first = end) {
    const FilterRun &run = a.runs[first];
    while (end < a.run_count && a.runs[end].offset == run.offset && a.runs[end].count == run.count)
      ++end;
    for_each_tile<kRunsAtOnce>(first, end, [&](auto runs, int first_run) {
      constexpr int kRuns = decltype(runs)::value;
      for_each_tile<kRuns == 1 ? 4 : 2>(0, run.count * a.ports, [&](auto height, int row) {
        filter_tile<decltype(height)::value, kRuns>(a, first_run, row);
      });
    });
  }
}

}  // namespace
}  // namespace rcflow
