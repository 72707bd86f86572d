// The wideband prior's work on each cell, with one delay component in each lane.
#pragma once

#include "simd/band_kernels.hpp"
#include "simd/wide.hpp"
#include "solver/wideband/constants.hpp"

namespace rcflow {
namespace {

using namespace wideband;

template <int Count>
RCFLOW_INLINE void to_features(Vec (&powers)[Count]) {
  RCFLOW_EACH (i, Count) powers[i] += kPowerFloor;
  logarithm(powers);
  RCFLOW_EACH (i, Count) powers[i] *= kLogScale;
}

void log_features(float *powers, ptrdiff_t count) {
  for_each_tile<4>(0, Wide<float>::vectors_for(static_cast<int>(count)), [=](auto size, int first) {
    constexpr int kSize = decltype(size)::value;
    Vec values[kSize];
    RCFLOW_EACH (i, kSize) values[i] = at_most(load(powers + (first + i) * kLanes), kPowerCeiling);
    to_features(values);
    RCFLOW_EACH (i, kSize) store(powers + (first + i) * kLanes, values[i]);
  });
}

struct CellSignals {
  Complex<Vec> last, residual;
};

RCFLOW_INLINE CellSignals signals_at(const CellArgs &a, int at) {
  const Complex<Vec> last = a.last.re ? load(a.last, at) : Complex<Vec>{Vec{}, Vec{}};
  const Complex<Vec> input = load(a.input, at);
  return {last, a.input_is_x ? input - last : input};
}

void cell_powers(const CellArgs &a) {
  const ptrdiff_t rows = a.rows * a.stride, columns = a.columns * a.stride;
  const ptrdiff_t cells = a.power_stride;
  __builtin_memset(a.row_sums, 0, sizeof(float) * 3 * rows);
  __builtin_memset(a.column_sums, 0, sizeof(float) * 3 * columns);
  __builtin_memset(a.guide_sums, 0, sizeof(float) * 2 * a.stride);
  for (int row = 0, at = 0; row < a.rows; ++row) {
    for (int column = 0; column < a.columns; ++column) {
      Vec sums[4] = {};
      for (int d = 0; d < a.stride; d += kLanes, at += kLanes) {
        const auto [last, residual] = signals_at(a, at);
        const Complex<Vec> signals[4] = {last + residual, last, residual, load(a.guide, at)};
        const Vec precision = 1 / load(a.variance + row * a.stride + d);
        RCFLOW_UNROLL
        for (int i = 0; i < 4; ++i) {
          const Vec power = at_most(signals[i].dot(signals[i]) * precision, kPowerCeiling);
          store(a.powers + i * cells + at, power);
          sums[i] += power;
          if (i == 3) {
            float *second = a.guide_sums + d, *fourth = second + a.stride;
            store(second, load(second) + power), store(fourth, load(fourth) + power * power);
            continue;
          }
          float *of_row = a.row_sums + i * rows + row * a.stride + d;
          float *of_column = a.column_sums + i * columns + column * a.stride + d;
          store(of_row, load(of_row) + power), store(of_column, load(of_column) + power);
        }
      }
      for (int i = 0; i < 4; ++i)
        a.pair_sums[i * a.pair_stride + row * a.columns + column] = sum_lanes(sums[i]);
    }
  }
}

// Cells of one row and one vector of components go through the network together, each stage for all
// of them, so that none waits for its own long chain of results.
template <int Cells>
class CellGroup {
 public:
  RCFLOW_INLINE CellGroup(const CellArgs &args, int row, int column, int d)
      : a(args),
        pair_(row * a.columns + column),
        at_(pair_ * a.stride + d),
        column_(column),
        d_(d) {}

  RCFLOW_INLINE void run(const Vec *row_bias, Vec &error, Vec &divergence) const {
    Vec features[kCellInputs][Cells], first[kMaxWidth][Cells], second[kMaxWidth][Cells];
    for (int i = 0; i < kCellInputs; ++i) {
      RCFLOW_EACH (c, Cells) features[i][c] = power(i, c);
      to_features(features[i]);
    }
    layer<true>(features, kCellInputs, a.first, a.width, first, [&](int unit, int c) {
      return row_bias[unit] + a.pair_bias[unit * a.pair_stride + pair_ + c] +
             load(a.column_bias + unit * a.column_stride + (column_ + c) * a.stride + d_);
    });
    layer<true>(first, a.width, a.hidden, a.width, second,
                [&](int unit, int) { return splat(a.hidden_bias[unit]); });
    Vec(&outputs)[kCellInputs][Cells] = features;
    layer<false>(second, a.width, a.output, kCellOutputs, outputs,
                 [&](int unit, int) { return load(a.output_bias + unit * a.stride + d_); });
    RCFLOW_EACH (c, Cells)
      outputs[2][c] = -at_least(at_most(outputs[2][c], kMostLogError), -kMostLogError);
    exp_negated(outputs[2]);
    RCFLOW_EACH (c, Cells) {
      const Vec passing = power(2, c) * (1 / kPassingPower);
      const Vec gain = 1 + (outputs[0][c] - 1) / (1 + passing * passing);
      const Vec keep = 1 + outputs[1][c] / (1 + power(1, c) * (1 / kShrinkingPower));
      const auto [last, residual] = signals_at(a, at_ + c * a.stride);
      store(a.estimate, at_ + c * a.stride,
            Complex<Vec>{gain * residual.re + keep * last.re, gain * residual.im + keep * last.im});
      error += outputs[2][c], divergence += outputs[3][c];
    }
  }

 private:
  RCFLOW_INLINE Vec power(ptrdiff_t index, int cell) const {
    return load(a.powers + index * a.power_stride + at_ + cell * a.stride);
  }

  template <bool IsRectified, class Bias>
  static RCFLOW_INLINE void layer(const Vec (*in)[Cells], int inputs, const float *weights,
                                  int outputs, Vec (*out)[Cells], Bias bias) {
    constexpr int kUnits = Cells * 4 <= kRegisters * 3 / 4 ? 4 : 2;
    for (int unit = 0; unit < outputs; unit += kUnits) {
      Vec sums[kUnits][Cells];
      RCFLOW_UNROLL
      for (int n = 0; n < kUnits * Cells; ++n)
        sums[n / Cells][n % Cells] = bias(unit + n / Cells, n % Cells);
      const float *own = weights + unit;
      _Pragma("GCC unroll 2") for (int i = 0; i < inputs; ++i, own += outputs) {
        RCFLOW_UNROLL
        for (int n = 0; n < kUnits * Cells; ++n)
          sums[n / Cells][n % Cells] += in[i][n % Cells] * own[n / Cells];
      }
      RCFLOW_UNROLL
      for (int n = 0; n < kUnits * Cells; ++n) {
        const Vec sum = sums[n / Cells][n % Cells];
        out[unit + n / Cells][n % Cells] = IsRectified ? at_least(sum, 0) : sum;
      }
    }
  }

  const CellArgs &a;
  const int pair_, at_, column_, d_;
};

void cell_network(const CellArgs &shared, int first_row, int end_row) {
  const CellArgs a = shared;  // no store can alias a copy
  const float share = 1.0f / static_cast<float>(a.columns);
  for (int row = first_row; row < end_row; ++row) {
    for (int d = 0; d < a.stride; d += kLanes) {
      const int at = row * a.stride + d;
      Vec features[kRowInputs], row_bias[kMaxWidth], error{}, divergence{};
      RCFLOW_UNROLL
      for (int i = 0; i < kRowInputs; ++i)
        features[i] = load(a.row_features + i * a.rows * a.stride + at);
      for (int unit = 0; unit < a.width; ++unit) {
        Vec sum = load(a.context + unit * a.stride + d);
        RCFLOW_UNROLL
        for (int i = 0; i < kRowInputs; ++i)
          sum += features[i] * a.row_weights[unit * kRowInputs + i];
        row_bias[unit] = sum;
      }
      for_each_tile<4>(0, a.columns, [&](auto cells, int column) {
        CellGroup<decltype(cells)::value>(a, row, column, d).run(row_bias, error, divergence);
      });
      store(a.error + at, error * share * load(a.variance + at));
      store(a.divergence + at, divergence * share);
    }
  }
}

}  // namespace
}  // namespace rcflow
