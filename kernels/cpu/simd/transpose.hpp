// Transposes: of whole matrices, and between a feature map's pixels and vectors of one channel.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

using Quad = VectorOf<4>::Float;

// Within each four lanes, takes runs of Run lanes from a and b in turn, from lane First on.
template <int First, int Run, class V, int... Lane>
RCFLOW_INLINE V zip_quads(V a, V b, std::integer_sequence<int, Lane...>) {
  return shuffle<(Lane / 4 * 4 + First + Lane % 4 / (2 * Run) + Lane % Run +
                  Lane / Run % 2 * int{sizeof...(Lane)})...>(a, b);
}

template <class V>
RCFLOW_INLINE void transpose_quads(V (&v)[4]) {
  constexpr std::make_integer_sequence<int, sizeof(V) / sizeof(float)> kOrder;
  const V a = zip_quads<0, 1>(v[0], v[1], kOrder), b = zip_quads<2, 1>(v[0], v[1], kOrder);
  const V c = zip_quads<0, 1>(v[2], v[3], kOrder), d = zip_quads<2, 1>(v[2], v[3], kOrder);
  v[0] = zip_quads<0, 2>(a, c, kOrder), v[1] = zip_quads<2, 2>(a, c, kOrder);
  v[2] = zip_quads<0, 2>(b, d, kOrder), v[3] = zip_quads<2, 2>(b, d, kOrder);
}

// columns[c][lane] = row(lane)[c]. Loading each four apart spares the shuffles between them.
template <class Row>
RCFLOW_INLINE void gather_columns(Row row, Vec (&columns)[4]) {
  RCFLOW_UNROLL
  for (int i = 0; i < 4; ++i) {
    const auto quad = [&](int index) { return load<Quad>(row(4 * index + i)); };
#if RCFLOW_LANES == 16
    Vec joined = _mm512_maskz_broadcast_f32x4(0xFFFF, quad(0));
    joined = _mm512_insertf32x4(joined, quad(1), 1);
    joined = _mm512_insertf32x4(joined, quad(2), 2);
    columns[i] = _mm512_insertf32x4(joined, quad(3), 3);
#elif RCFLOW_LANES == 8
    columns[i] = _mm256_set_m128(quad(1), quad(0));
#else
    columns[i] = quad(0);
#endif
  }
  transpose_quads(columns);
}

// Calls use(column, vector) for `columns` columns, at least four, of the rows that row(lane) gives.
// Where they are no multiple of four, some come twice.
template <class Row, class Use>
RCFLOW_INLINE void for_each_transposed(int columns, Row row, Use use) {
  for (int next = 0; next < columns; next += 4) {
    const int first = smaller(next, columns - 4);
    Vec vectors[4];
    gather_columns([&](int lane) { return row(lane) + first; }, vectors);
    RCFLOW_UNROLL
    for (int i = 0; i < 4; ++i) use(first + i, vectors[i]);
  }
}

inline void transpose_by_quads(const float *in, float *out, int rows, int columns) {
  for (int i = 0; i < rows; i += 4) {
    for (int j = 0; j < columns; j += 4) {
      const int row = smaller(i, rows - 4), column = smaller(j, columns - 4);
      Quad block[4];
      for (int n = 0; n < 4; ++n) block[n] = load<Quad>(in + (row + n) * columns + column);
      transpose_quads(block);
      for (int n = 0; n < 4; ++n) store(out + (column + n) * rows + row, block[n]);
    }
  }
}

inline void transpose(const float *in, float *out, int rows, int columns) {
  if (rows < 4 || columns < 4) {
    for (int j = 0; j < columns; ++j)
      for (int i = 0; i < rows; ++i) out[j * rows + i] = in[i * columns + j];
    return;
  }
  if (rows < kLanes) return transpose_by_quads(in, out, rows, columns);
  const long in_stride = columns, out_stride = rows;
  for (int next = 0; next < rows; next += kLanes) {
    const int first = smaller(next, rows - kLanes);
    const float *from = in + first * in_stride;
    for_each_transposed(
        columns, [=](int lane) { return from + lane * in_stride; },
        [=](long column, Vec value) { store(out + column * out_stride + first, value); });
  }
}

// channels[c][lane] = from[offsets[lane] + c], several times faster than a gather instruction.
RCFLOW_INLINE void gather_channels(const float *from, const int32_t *offsets, Vec (&channels)[4]) {
  gather_columns([=](int lane) { return from + offsets[lane]; }, channels);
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
