// Convolution as a matrix product through an offset table, with its epilogue fused.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

// A tile's sums, a row of weights and one input value must all stay in registers.
constexpr int kBlockVectors = kRegisters == 32 ? 3 : 2;

template <int Vectors>
constexpr int kTileRows = kRegisters == 32 || Vectors == 1 ? 8 : 6;

// Finishes one vector of sums, for entry `pixel` of the output tables.
template <Activation Kind>
RCFLOW_INLINE void finish(const ConvArgs &a, int pixel, int channel, Vec scale, Vec shift,
                          Vec value) {
  const long at = long{a.out_offsets[pixel]} + channel;
  if (a.add) value += load(a.add + a.add_offsets[pixel] + channel);
  value = value * scale + shift;
  if (Kind == Activation::kSilu) value = value / (1 + exp_negated(value));
  if (Kind == Activation::kSigmoid) value = 1 / (1 + exp_negated(value));
  if (a.residual) value += load(a.residual + at);
  store(a.out + at, value);
}

// sums[row] += weights * input(row)
template <int Rows, int Vectors, class Input>
RCFLOW_INLINE void accumulate(Vec (&sums)[Rows][Vectors], const float *weights, Input input) {
  Vec loaded[Vectors];
  RCFLOW_UNROLL
  for (int v = 0; v < Vectors; ++v) loaded[v] = load(weights + v * kLanes);
  RCFLOW_UNROLL
  for (int row = 0; row < Rows; ++row) {
    RCFLOW_UNROLL
    for (int v = 0; v < Vectors; ++v) sums[row][v] += loaded[v] * input(row);
  }
}

template <int Rows, int Vectors>
RCFLOW_INLINE void zero(Vec (&sums)[Rows][Vectors]) {
  RCFLOW_UNROLL
  for (int i = 0; i < Rows * Vectors; ++i) sums[i / Vectors][i % Vectors] = Vec{};
}

template <int Vectors, Activation Kind>
void conv_block(const ConvArgs a, int channel) {
  constexpr int kPixels = kTileRows<Vectors>;
  static_assert(kPixels <= kMaxTilePixels);
  for (int pixel = 0; pixel < a.pixels; pixel += kPixels) {
    Vec sums[kPixels][Vectors];
    zero(sums);
    const float *weights = a.weights + channel * a.taps * a.inputs;
    for (int tap = 0; tap < a.taps; ++tap) {
      const float *in[kPixels];
      RCFLOW_UNROLL
      for (int p = 0; p < kPixels; ++p) in[p] = a.in + a.in_offsets[(pixel + p) * a.taps + tap];
      for (long input = 0; input < a.inputs; ++input, weights += Vectors * kLanes)
        accumulate(sums, weights, [&](int p) { return in[p][input]; });
    }
    RCFLOW_UNROLL
    for (int v = 0; v < Vectors; ++v) {
      const int c = channel + v * kLanes;
      const Vec scale = load(a.scale + c), shift = load(a.shift + c);
      RCFLOW_UNROLL
      for (int p = 0; p < kPixels; ++p) finish<Kind>(a, pixel + p, c, scale, shift, sums[p][v]);
    }
  }
}

// Calls visit(count of vectors as a type, first channel) for each block of outputs.
template <class Visit>
RCFLOW_INLINE void for_each_block(const ConvArgs &a, Visit visit) {
  for (int channel = 0; channel < a.outputs; channel += a.block) {
    const int vectors = smaller(a.block, a.outputs - channel) / kLanes;
    if (vectors == 1) {
      visit(std::integral_constant<int, 1>{}, channel);
    } else if (vectors == 2) {
      visit(std::integral_constant<int, 2>{}, channel);
    } else {
      visit(std::integral_constant<int, kBlockVectors>{}, channel);
    }
  }
}

template <class Visit>
RCFLOW_INLINE void with_activation(Activation kind, Visit visit) {
  if (kind == Activation::kSilu) {
    visit(std::integral_constant<Activation, Activation::kSilu>{});
  } else if (kind == Activation::kSigmoid) {
    visit(std::integral_constant<Activation, Activation::kSigmoid>{});
  } else {
    visit(std::integral_constant<Activation, Activation::kNone>{});
  }
}

void conv(const ConvArgs &a) {
  for_each_block(a, [&](auto vectors, int channel) {
    with_activation(a.activation, [&](auto kind) {
      conv_block<decltype(vectors)::value, decltype(kind)::value>(a, channel);
    });
  });
}

}  // namespace
}  // namespace rcflow
