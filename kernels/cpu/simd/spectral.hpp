// What happens either side of an FFT: windows, features and gains.
#pragma once

#include "model/constants.hpp"
#include "simd/transpose.hpp"

namespace rcflow {
namespace {

// Calls visit(V{}, column), with a whole vector where one fits and single floats after.
template <class Visit>
RCFLOW_INLINE void for_each_column(int columns, Visit visit) {
  int column = 0;
  for (; column + kLanes <= columns; column += kLanes) visit(Vec{}, column);
  for (; column < columns; ++column) visit(float{}, column);
}

void window_in(Matrix signal, Planes minus, const float *window, Planes dense) {
  for (int row = 0; row < signal.rows; ++row) {
    for_each_column(signal.columns, [&](auto zero, int column) {
      using V = decltype(zero);
      const int padded = row * signal.stride + column, at = row * signal.columns + column;
      Complex<V> value = load<V>(signal, padded);
      if (minus.re) value = value - load<V>(minus, padded);
      const V weight = load<V>(window + at);
      store(dense, at, Complex<V>{value.re * weight, value.im * weight});
    });
  }
}

void window_out(Planes dense, const float *window, Planes add, Matrix signal) {
  for (int row = 0; row < signal.rows; ++row) {
    for_each_column(signal.columns, [&](auto zero, int column) {
      using V = decltype(zero);
      const int padded = row * signal.stride + column, at = row * signal.columns + column;
      const V weight = load<V>(window + at);
      Complex<V> value{load<V>(dense.re + at) * weight, load<V>(dense.im + at) * weight};
      if (add.re) value = value + load<V>(add, padded);
      store(signal, padded, value);
    });
  }
}

void log_amplitude(const SpectrumArgs &args) {
  const SpectrumArgs a = args;
  for (int pixel = 0; pixel < a.pixels; pixel += kLanes) {
    for (int phase = 0; phase < a.phases; phase += 4) {
      Vec channels[4];
      RCFLOW_EACH (i, 4) {
        const Complex<Vec> value = load(a.bins, (phase + i) * a.stride + pixel);
        channels[i] = 1 + value.dot(value) * a.inverse_t2;
      }
      logarithm(channels);
      RCFLOW_EACH (i, 4) channels[i] *= 0.5f;
      scatter_channels(channels, a.offsets + pixel, a.features + phase);
    }
  }
}

template <GainRule Rule>
void filter_by(const SpectrumArgs a, const Planes out) {
  for (int pixel = 0; pixel < a.pixels; pixel += kLanes) {
    for (int phase = 0; phase < a.phases; phase += 4) {
      Vec channels[4];
      gather_channels(a.features + phase, a.offsets + pixel, channels);
      if (Rule == GainRule::kShrink) exp_negated(channels);
      RCFLOW_UNROLL
      for (int i = 0; i < 4; ++i) {
        if (phase + i >= a.phases) break;
        const int at = (phase + i) * a.stride + pixel;
        const Complex<Vec> value = load(a.bins, at);
        Vec gain = channels[i];
        if (Rule == GainRule::kShrink) {
          const Vec power = 1 + value.dot(value) * a.inverse_t2;
          gain = power / (power + gain);
        } else if (Rule == GainRule::kOdds) {
          gain = gain / (gain - kOddsLimit);
        }
        store(out, at, Complex<Vec>{value.re * gain, value.im * gain});
      }
    }
  }
}

void filter(const SpectrumArgs &a, GainRule rule, Planes out) {
  if (rule == GainRule::kShrink) return filter_by<GainRule::kShrink>(a, out);
  if (rule == GainRule::kOdds) return filter_by<GainRule::kOdds>(a, out);
  filter_by<GainRule::kLinear>(a, out);
}

}  // namespace
}  // namespace rcflow
