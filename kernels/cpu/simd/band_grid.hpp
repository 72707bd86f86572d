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
  constexpr int kRun = 32;  // entries of each row that are moved together: two cache lines
  const int lanes = ToGrid ? parts : a.subbands, columns = ToGrid ? a.subbands : parts;
  for (int next_column = 0; next_column < columns; next_column += kRun) {
    const int count = smaller(kRun, columns), first = smaller(next_column, columns - count);
    for (int next = 0; next < lanes; next += kLanes) {
      const int at = smaller(next, lanes - kLanes);
      if constexpr (ToGrid) {
        const Rows<float> from{part_of(a, at) + first, part_of(a, at + 1) + first, a.planes.stride};
        for_each_transposed(
            count,
            [=](int lane) { return (lane % 2 ? from.im : from.re) + lane / 2 * from.stride; },
            [&](int k, Vec value) {
              store(a.grid + (first + k) * a.subband_stride + at, value * a.factor);
            });
      } else {
        for_each_transposed(
            count, [&](int lane) { return a.grid + (at + lane) * a.subband_stride + first; },
            [&](int part, Vec value) { store(part_of(a, first + part) + at, value); });
      }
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
