// Convolution as a matrix product through an offset table, with its epilogue fused.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

// A tile's sums, a row of weights and one input value must all stay in registers.
constexpr int kBlockVectors = kRegisters == 32 ? 3 : 2;

template <int Vectors, int Pixels, Activation Kind>
RCFLOW_INLINE void finish_tile(const ConvArgs &a, int pixel, int channel,
                               Vec (&sums)[Pixels][Vectors]) {
  const float *add = a.add, *residual = a.residual;
  float *out = a.out;
  RCFLOW_UNROLL
  for (int v = 0; v < Vectors; ++v) {
    const int c = channel + v * kLanes;
    const Vec scale = load(a.scale + c), shift = load(a.shift + c);
    RCFLOW_UNROLL
    for (int p = 0; p < Pixels; ++p) {
      const int at = a.out_offsets[pixel + p] + c;
      Vec value = sums[p][v];
      if (add) value += load(add + a.add_offsets[pixel + p] + c);
      value = value * scale + shift;
      if (Kind == Activation::kSilu) value = value / (1 + exp_negated(value));
      if (Kind == Activation::kSigmoid) value = 1 / (1 + exp_negated(value));
      if (residual) value += load(residual + at);
      store(out + at, value);
    }
  }
}

template <int Vectors, Activation Kind>
void conv_block(const ConvArgs a, int channel) {
  constexpr int kPixels = kRegisters == 32 || Vectors == 1 ? 8 : 6;
  static_assert(kPixels <= kMaxTilePixels);
  for (int pixel = 0; pixel < a.pixels; pixel += kPixels) {
    Vec sums[kPixels][Vectors];
    RCFLOW_UNROLL
    for (int p = 0; p < kPixels; ++p) {
      RCFLOW_UNROLL
      for (int v = 0; v < Vectors; ++v) sums[p][v] = Vec{};
    }
    const float *weights = a.weights + channel * a.taps * a.inputs;
    for (int tap = 0; tap < a.taps; ++tap) {
      const float *in[kPixels];
      RCFLOW_UNROLL
      for (int p = 0; p < kPixels; ++p) in[p] = a.in + a.in_offsets[(pixel + p) * a.taps + tap];
      for (long input = 0; input < a.inputs; ++input, weights += Vectors * kLanes) {
        Vec row[Vectors];
        RCFLOW_UNROLL
        for (int v = 0; v < Vectors; ++v) row[v] = load(weights + v * kLanes);
        RCFLOW_UNROLL
        for (int p = 0; p < kPixels; ++p) {
          RCFLOW_UNROLL
          for (int v = 0; v < Vectors; ++v) sums[p][v] += row[v] * in[p][input];
        }
      }
    }
    finish_tile<Vectors, kPixels, Kind>(a, pixel, channel, sums);
  }
}

template <Activation Kind>
void conv_blocks(const ConvArgs &a) {
  for (int channel = 0; channel < a.outputs; channel += kBlockVectors * kLanes) {
    const int vectors = (a.outputs - channel) / kLanes;
    if (vectors == 1) {
      conv_block<1, Kind>(a, channel);
    } else if (vectors == 2) {
      conv_block<2, Kind>(a, channel);
    } else {
      conv_block<kBlockVectors, Kind>(a, channel);
    }
  }
}

void conv(const ConvArgs &a) {
  switch (a.activation) {
    case Activation::kNone:
      return conv_blocks<Activation::kNone>(a);
    case Activation::kSilu:
      return conv_blocks<Activation::kSilu>(a);
    case Activation::kSigmoid:
      return conv_blocks<Activation::kSigmoid>(a);
  }
}

}  // namespace
}  // namespace rcflow
