// Short complex filters along a strip.
#pragma once

#include "simd/interleaved.hpp"
#include "simd/nr_kernels.hpp"
#include "simd/wide.hpp"

namespace rcflow {
namespace {

constexpr int kRunsAtOnce = kRegisters == 32 ? 6 : 3;

// A row is one port at one place of a run. These runs have the same filters.
template <int Runs>
__attribute__((noinline)) void filter_runs(const FilterArgs &shared, int first_run) {
  const FilterArgs a = shared;  // no store can alias a copy
  const FilterRun *runs = a.runs + first_run;
  const long tap_stride = 2 * a.filters * a.ports, end = a.taps * kLanes;
  const float *tones[Runs];
  long places[Runs];
  RCFLOW_EACH (r, Runs) {
    tones[r] = a.strip + runs[r].tone * kLanes;
    places[r] = (runs[r].place - a.first_place) * kLanes;
  }
  const float *first_weights = a.weights + 2 * runs->offset * a.ports;
  float *out = a.out;
  int port = 0;
  for_each_tile<Runs == 1 ? 4 : 2>(
      0, runs->count * a.ports, [&](auto height, int row) __attribute__((always_inline)) {
        constexpr int kHeight = decltype(height)::value;
        // The sums with the weights' real parts, and with their imaginary ones.
        Vec sums[kHeight][2][Runs] = {};
        const float *weights = first_weights + 2 * row;
        for (long at = 0; at < end; at += kLanes, weights += tap_stride) {
          Vec values[Runs];
          RCFLOW_EACH (r, Runs) values[r] = in_order(load(tones[r] + at));
          RCFLOW_EACH (i, 2 * kHeight) {
            const Vec weight = splat(weights[i]);
            RCFLOW_EACH (r, Runs) sums[i / 2][i % 2][r] += values[r] * weight;
          }
        }
        RCFLOW_EACH (i, kHeight) {
          RCFLOW_EACH (r, Runs) {
            Vec value = sums[i][0][r] + times_i(sums[i][1][r]);
            if (a.phases) {
              const float *phase = a.phases + 2 * ((first_run + r) * a.ports + port);
              value = value * phase[0] + times_i(value) * phase[1];
            }
            store(out + port * a.port_stride + places[r], value);
          }
          if (++port == a.ports) port = 0, out += kLanes;
        }
      });
}

void filter_strip(const FilterArgs &a) {
  for (int first = 0, end = 0; first < a.run_count; first = end) {
    const FilterRun &run = a.runs[first];
    while (end < a.run_count && a.runs[end].offset == run.offset && a.runs[end].count == run.count)
      ++end;
    for_each_tile<kRunsAtOnce>(first, end, [&](auto runs, int first_run) {
      filter_runs<decltype(runs)::value>(a, first_run);
    });
  }
}

}  // namespace
}  // namespace rcflow
