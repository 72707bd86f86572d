// Transposes between a caller's grid of complex floats and the solver's planes.
#pragma once

#include "simd/band_kernels.hpp"
#include "simd/transpose.hpp"

namespace rcflow {
namespace {

// A grid's row holds real and imaginary parts in turn, so part 2s + 1 is signal s's imaginary one.
RCFLOW_INLINE float *part_of(const GridArgs &a, int part) {
  return (part & 1 ? a.planes.im : a.planes.re) + (part >> 1) * a.planes.stride;
}

template <bool ToGrid>
void move_grid(const GridArgs &shared) {
  const GridArgs a = shared;  // no store can alias a copy
  const int parts = 2 * a.signals;
  if (a.subbands < kLanes || parts < kLanes) {
    for (int part = 0; part < parts; ++part) {
      for (int k = 0; k < a.subbands; ++k) {
        float &in_grid = a.grid[k * a.subband_stride + part], &in_plane = part_of(a, part)[k];
        ToGrid ? in_grid = in_plane *a.factor : in_plane = in_grid;
      }
    }
    return;
  }
  // Where the last vector is not full, it overlaps the one before.
  if constexpr (ToGrid) {
    constexpr int kRun = 16;  // subbands that are moved together: a cache line of each plane
    for (int next_run = 0; next_run < a.subbands; next_run += kRun) {
      const int count = smaller(kRun, a.subbands), first = smaller(next_run, a.subbands - count);
      for (int next = 0; next < parts; next += kLanes) {
        const int at = smaller(next, parts - kLanes);
        const Rows<float> from{part_of(a, at) + first, part_of(a, at + 1) + first, a.planes.stride};
        for_each_transposed(
            count,
            [=](int lane) { return (lane % 2 ? from.im : from.re) + lane / 2 * from.stride; },
            [&](int k, Vec value) {
              float *to = a.grid + (first + k) * a.subband_stride + at;
              store(to, value * a.factor), __builtin_prefetch(to + kRun * a.subband_stride);
            });
      }
    }
  } else {
    for (int next = 0; next < a.subbands; next += kLanes) {
      const int at = smaller(next, a.subbands - kLanes);
      // The next rows are fetched in the order of memory, which is far quicker than by columns.
      const float *row = a.grid + smaller(at + kLanes, a.subbands - kLanes) * a.subband_stride;
      int ahead = 0;
      for_each_transposed(
          parts, [&](int lane) { return a.grid + (at + lane) * a.subband_stride; },
          [&](int part, Vec value) {
            store(part_of(a, part) + at, value), __builtin_prefetch(row + ahead);
            if ((ahead += kLanes) >= parts) ahead = 0, row += a.subband_stride;
          });
    }
  }
}

// Compares bits, which order magnitudes and put NaN above them all.
float peak(Planes values, ptrdiff_t count) {
  IntVec most[2] = {};
  for (ptrdiff_t at = 0; at < count; at += kLanes) {
    const IntVec re = (IntVec)load(values.re + at) & 0x7FFFFFFF;
    const IntVec im = (IntVec)load(values.im + at) & 0x7FFFFFFF;
    most[0] = re > most[0] ? re : most[0], most[1] = im > most[1] ? im : most[1];
  }
  IntVec all = most[0] > most[1] ? most[0] : most[1];
  for (int lane = 1; lane < kLanes; ++lane) all[0] = all[lane] > all[0] ? all[lane] : all[0];
  return ((Vec)all)[0];
}

}  // namespace
}  // namespace rcflow
