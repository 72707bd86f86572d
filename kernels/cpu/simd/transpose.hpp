// Transposes: of whole matrices, and between a feature map's pixels and vectors of one channel.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

// Interleaves the lanes of a and b, from lane First on.
template <int First, class V, int... Lane>
RCFLOW_INLINE V zip(V a, V b, std::integer_sequence<int, Lane...>) {
  constexpr int kCount = sizeof...(Lane);
  return shuffle<(First + Lane / 2 + Lane % 2 * kCount)...>(a, b);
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

using Quad = VectorOf<4>::Float;

// Within each four lanes, takes runs of Run lanes from a and b in turn, from lane First on.
template <int First, int Run, int... Lane>
RCFLOW_INLINE Vec zip_quads(Vec a, Vec b, std::integer_sequence<int, Lane...>) {
  return shuffle<(Lane / 4 * 4 + First + Lane % 4 / (2 * Run) + Lane % Run +
                  Lane / Run % 2 * kLanes)...>(a, b);
}

RCFLOW_INLINE void transpose_quads(Vec (&v)[4]) {
  constexpr std::make_integer_sequence<int, kLanes> kOrder;
  const Vec a = zip_quads<0, 1>(v[0], v[1], kOrder), b = zip_quads<2, 1>(v[0], v[1], kOrder);
  const Vec c = zip_quads<0, 1>(v[2], v[3], kOrder), d = zip_quads<2, 1>(v[2], v[3], kOrder);
  v[0] = zip_quads<0, 2>(a, c, kOrder), v[1] = zip_quads<2, 2>(a, c, kOrder);
  v[2] = zip_quads<0, 2>(b, d, kOrder), v[3] = zip_quads<2, 2>(b, d, kOrder);
}

// channels[c][lane] = from[offsets[lane] + c], several times faster than a gather instruction.
RCFLOW_INLINE void gather_channels(const float *from, const int32_t *offsets, Vec (&channels)[4]) {
  RCFLOW_UNROLL
  for (int i = 0; i < 4; ++i) {
    const auto quad = [&](int index) { return load<Quad>(from + offsets[4 * index + i]); };
#if RCFLOW_LANES == 16
    Vec joined = _mm512_maskz_broadcast_f32x4(0xFFFF, quad(0));
    joined = _mm512_insertf32x4(joined, quad(1), 1);
    joined = _mm512_insertf32x4(joined, quad(2), 2);
    channels[i] = _mm512_insertf32x4(joined, quad(3), 3);
#elif RCFLOW_LANES == 8
    channels[i] = _mm256_set_m128(quad(1), quad(0));
#else
    channels[i] = quad(0);
#endif
  }
  transpose_quads(channels);
}

// The reverse. It overwrites `channels`.
RCFLOW_INLINE void scatter_channels(Vec (&channels)[4], const int32_t *offsets, float *to) {
  transpose_quads(channels);
  RCFLOW_UNROLL
  for (int pixel = 0; pixel < kLanes; ++pixel) {
    const Vec &source = channels[pixel % 4];
    const int first = pixel / 4 * 4;
    store(to + offsets[pixel],
          Quad{source[first], source[first + 1], source[first + 2], source[first + 3]});
  }
}

}  // namespace
}  // namespace rcflow
