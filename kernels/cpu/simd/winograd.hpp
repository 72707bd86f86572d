// 3x3 convolution in Winograd's domain: 2.25 (side 2) or 4 (side 4) times fewer multiplications.
#pragma once

#include "simd/conv.hpp"

namespace rcflow {
namespace {

// The spare tile keeps the points of one tile out of each other's cache sets.
constexpr int kPointTiles = kWinogradGroup + 1;

RCFLOW_INLINE void to_points(Vec (&d)[4]) {
  const Vec sum = d[1] + d[2], difference = d[2] - d[1];
  d[0] = d[0] - d[2], d[3] = d[1] - d[3], d[1] = sum, d[2] = difference;
}

RCFLOW_INLINE void to_points(Vec (&d)[6]) {
  const Vec a = d[4] - 4 * d[2], b = d[3] - 4 * d[1], c = d[4] - d[2], e = d[3] - d[1];
  d[0] = 4 * (d[0] - d[2]) + c, d[5] = d[5] - d[3] - 4 * e;
  d[1] = a + b, d[2] = a - b, d[3] = c + 2 * e, d[4] = c - 2 * e;
}

// The output transforms. They work in place, and leave the pixels in the first entries.
RCFLOW_INLINE void to_pixels(Vec (&m)[4]) { m[0] = m[0] + m[1] + m[2], m[1] = m[1] - m[2] - m[3]; }

RCFLOW_INLINE void to_pixels(Vec (&m)[6]) {
  const Vec a = m[1] + m[2], b = m[1] - m[2], c = m[3] + m[4], d = m[3] - m[4];
  m[0] = m[0] + a + c, m[1] = b + 2 * d, m[2] = a + 4 * c, m[3] = b + 8 * d + m[5];
}

// Writes [point][vector of inputs][tile][lane].
template <int Side>
void transform_inputs(const WinogradArgs &args, int first_tile, int tiles) {
  constexpr int kSize = Side + 2;
  const int vectors = (args.conv.inputs + kLanes - 1) / kLanes;
  const long point_stride = (vectors * kWinogradGroup + 1) * kLanes;
  for (int tile = 0; tile < tiles; ++tile) {
    const int32_t *offsets = args.conv.in_offsets + (first_tile + tile) * kSize * kSize;
    for (int v = 0; v < vectors; ++v) {
      const float *in = args.conv.in + v * kLanes;
      float *out = args.transformed + (v * kWinogradGroup + tile) * kLanes;
      Vec rows[kSize][kSize];
      RCFLOW_UNROLL
      for (int i = 0; i < kSize; ++i) {
        RCFLOW_UNROLL
        for (int j = 0; j < kSize; ++j) rows[i][j] = load(in + offsets[i * kSize + j]);
        to_points(rows[i]);
      }
      RCFLOW_UNROLL
      for (int j = 0; j < kSize; ++j) {
        Vec column[kSize];
        RCFLOW_UNROLL
        for (int i = 0; i < kSize; ++i) column[i] = rows[i][j];
        to_points(column);
        RCFLOW_UNROLL
        for (int i = 0; i < kSize; ++i, out += point_stride) store(out, column[i]);
      }
    }
  }
}

template <int Tiles, int Vectors>
RCFLOW_INLINE void multiply_tiles(const float *in, const float *weights, int inputs, float *out) {
  Vec sums[Tiles][Vectors];
  zero(sums);
  for (int first = 0; first < inputs; first += kLanes, in += kWinogradGroup * kLanes) {
    const float *end = in + smaller(kLanes, inputs - first);
    for (const float *lane = in; lane != end; ++lane, weights += Vectors * kLanes)
      accumulate(sums, weights, [&](int tile) { return lane[tile * kLanes]; });
  }
  RCFLOW_UNROLL
  for (int i = 0; i < Tiles * Vectors; ++i) store(out + i * kLanes, sums[i / Vectors][i % Vectors]);
}

// Writes [point][tile][vector][lane]. Tiles past the last, up to a multiple of four, are stale.
template <int Vectors>
void multiply_points(const WinogradArgs &args, int channel, int tiles) {
  constexpr int kTiles = kTileRows<Vectors>, kWidth = Vectors * kLanes;
  const int inputs = args.conv.inputs, vectors = (inputs + kLanes - 1) / kLanes;
  const float *weights = args.conv.weights + channel * args.conv.taps * inputs;
  for (int point = 0; point < args.conv.taps; ++point, weights += inputs * kWidth) {
    const float *in = args.transformed + point * (vectors * kWinogradGroup + 1) * kLanes;
    float *out = args.products + point * kPointTiles * kWidth;
    int tile = 0;
    for (; tiles - tile > 4; tile += kTiles)
      multiply_tiles<kTiles, Vectors>(in + tile * kLanes, weights, inputs, out + tile * kWidth);
    if (tile < tiles)
      multiply_tiles<4, Vectors>(in + tile * kLanes, weights, inputs, out + tile * kWidth);
  }
}

template <int Side, Activation Kind>
void transform_outputs(const ConvArgs a, const float *products, int channel, int width,
                       int first_tile, int tiles) {
  constexpr int kSize = Side + 2;
  for (int tile = 0; tile < tiles; ++tile) {
    for (int c = channel; c < channel + width; c += kLanes) {
      const float *in = products + tile * width + c - channel;
      Vec columns[kSize][kSize];
      RCFLOW_UNROLL
      for (int j = 0; j < kSize; ++j) {
        RCFLOW_UNROLL
        for (int i = 0; i < kSize; ++i, in += kPointTiles * width) columns[j][i] = load(in);
        to_pixels(columns[j]);
      }
      // Four pixels are finished together: a row of a large tile, or the whole of a small one.
      RCFLOW_EACH (group, Side * Side / 4) {
        Vec pixels[4];
        RCFLOW_EACH (i, 4 / Side) {
          Vec row[kSize];
          RCFLOW_EACH (j, kSize) row[j] = columns[j][group + i];
          to_pixels(row);
          RCFLOW_EACH (j, Side) pixels[i * Side + j] = row[j];
        }
        finish<Kind, 4, 1>(a, (first_tile + tile) * Side * Side + 4 * group, c, pixels);
      }
    }
  }
}

template <int Side>
void winograd_of_side(const WinogradArgs &args) {
  const ConvArgs &a = args.conv;
  for (int first = 0; first < a.pixels; first += kWinogradGroup) {
    const int tiles = smaller(kWinogradGroup, a.pixels - first);
    transform_inputs<Side>(args, first, tiles);
    for_each_block(a, [&](auto vectors, int channel) {
      constexpr int kVectors = decltype(vectors)::value;
      multiply_points<kVectors>(args, channel, tiles);
      with_activation(a.activation, [&](auto kind) {
        transform_outputs<Side, decltype(kind)::value>(a, args.products, channel, kVectors * kLanes,
                                                       first, tiles);
      });
    });
  }
}

void winograd(const WinogradArgs &args) {
  (args.side == 4 ? winograd_of_side<4> : winograd_of_side<2>)(args);
}

}  // namespace
}  // namespace rcflow
