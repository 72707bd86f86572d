// What happens either side of an FFT: windows, features and gains.
// Spectra are padded to whole vectors.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

constexpr float kOddsLimit = 1.03f;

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

void log_amplitude(Planes spectrum, int bins, float inverse_t2, const int32_t *offsets,
                   float *features) {
  for (int bin = 0; bin < bins; bin += kLanes) {
    const Complex<Vec> value = load(spectrum, bin);
    float result[kLanes];
    store(result, 0.5f * logarithm(1 + value.dot(value) * inverse_t2));
    const int count = smaller(kLanes, bins - bin);
    for (int lane = 0; lane < count; ++lane) features[offsets[bin + lane]] = result[lane];
  }
}

void filter(Planes spectrum, int bins, float inverse_t2, GainRule rule, const int32_t *offsets,
            const float *features, Planes out) {
  for (int bin = 0; bin < bins; ++bin) out.re[bin] = features[offsets[bin]];
  for (int bin = 0; bin < bins; bin += kLanes) {
    const Complex<Vec> value = load(spectrum, bin);
    Vec gain = load(out.re + bin);
    if (rule == GainRule::kShrink) {
      const Vec power = 1 + value.dot(value) * inverse_t2;
      gain = power / (power + exp_negated(gain));
    } else if (rule == GainRule::kOdds) {
      gain = gain / (gain - kOddsLimit);
    }
    store(out, bin, Complex<Vec>{value.re * gain, value.im * gain});
  }
}

}  // namespace
}  // namespace rcflow
