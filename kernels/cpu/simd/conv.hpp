// Convolution as a matrix product through an offset table, with its epilogue fused.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

// A tile's sums, a row of weights and one input value must all stay in registers.
constexpr int kBlockVectors = kRegisters == 32 ? 3 : 2;

template <int Vectors>
constexpr int kTileRows = kRegisters == 32 || Vectors == 1 ? 8 : 6;

// Finishes Count pixels of Vectors vectors, for the entries of the output tables from `pixel` on.
template <Activation Kind, int Count, int Vectors>
RCFLOW_INLINE void finish(const ConvArgs &a, int pixel, int channel, Vec (&x)[Count * Vectors]) {
  constexpr int kAll = Count * Vectors;
  const auto own = [=](int i) { return channel + i % Vectors * kLanes; };
  const auto at = [&](const int32_t *offsets, int i) {
    return long{offsets[pixel + i / Vectors]} + own(i);
  };
  if (a.add) {
    RCFLOW_EACH (i, kAll) x[i] += load(a.add + at(a.add_offsets, i));
  }
  RCFLOW_EACH (i, kAll) x[i] = x[i] * load(a.scale + own(i)) + load(a.shift + own(i));
  if constexpr (Kind != Activation::kNone) {
    Vec decay[kAll];
    RCFLOW_EACH (i, kAll) decay[i] = x[i];
    exp_negated(decay);
    RCFLOW_EACH (i, kAll) x[i] = (Kind == Activation::kSilu ? x[i] : splat(1)) / (1 + decay[i]);
  }
  if (a.residual) {
    RCFLOW_EACH (i, kAll) x[i] += load(a.residual + at(a.out_offsets, i));
  }
  RCFLOW_EACH (i, kAll) store(a.out + at(a.out_offsets, i), x[i]);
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

// The sums of a tile of pixels, as [pixel][vector].
template <int Vectors>
RCFLOW_INLINE void sum_tile(const ConvArgs &a, const float *weights, const int32_t *offsets,
                            Vec *out) {
  constexpr int kPixels = kTileRows<Vectors>;
  static_assert(kPixels <= kMaxTilePixels);
  Vec sums[kPixels][Vectors];
  zero(sums);
  const long taps = a.taps, inputs = a.inputs;
  for (const int32_t *end = offsets + taps; offsets != end; ++offsets) {
    const float *in[kPixels];
    RCFLOW_EACH (p, kPixels) in[p] = a.in + offsets[p * taps];
    _Pragma("GCC unroll 4") for (long input = 0; input < inputs;
                                 ++input, weights += Vectors * kLanes)
        accumulate(sums, weights, [&](int p) { return in[p][input]; });
  }
  RCFLOW_EACH (i, kPixels * Vectors) out[i] = sums[i / Vectors][i % Vectors];
}

// Several tiles are summed before they are finished, so that neither loop lacks registers.
template <int Vectors, Activation Kind>
void conv_block(const ConvArgs a, int channel) {
  constexpr int kPixels = kTileRows<Vectors>, kBatch = 48;
  constexpr int kTogether = Vectors == 1 ? 4 : kPixels == 6 ? 3 : 2;  // divides a tile
  const float *weights = a.weights + channel * a.taps * a.inputs;
  for (int first = 0; first < a.pixels; first += kBatch) {
    const int count = smaller(kBatch, a.pixels - first);
    Vec sums[kBatch * Vectors];
    for (int p = 0; p < count; p += kPixels)
      sum_tile<Vectors>(a, weights, a.in_offsets + (first + p) * a.taps, sums + p * Vectors);
    for (int p = 0; p < count; p += kTogether) {
      Vec x[kTogether * Vectors];
      RCFLOW_EACH (i, kTogether * Vectors) x[i] = sums[p * Vectors + i];
      finish<Kind, kTogether, Vectors>(a, first + p, channel, x);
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
