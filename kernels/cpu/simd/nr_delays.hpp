// A few long signals in the delay domain, with the lanes along each signal.
#pragma once

#include "nr/constants.hpp"
#include "simd/butterflies.hpp"
#include "simd/nr_kernels.hpp"
#include "simd/transpose.hpp"

namespace rcflow {
namespace {

// The signal is a matrix [Size][width]. This transforms its columns, and applies the twiddles.
template <int Size>
void dft_of_columns(const LongDftArgs &a, Planes signal, Planes out) {
  const int width = a.second->size;
  const Planes twiddles = a.twiddles;
  for (int column = 0; column < width; column += kLanes) {
    short_dft<Size>(
        *a.first, [=](int row) { return load(signal, row * width + column); },
        [=](int bin, Complex<Vec> x) {
          const int at = bin * width + column;
          const Complex<Vec> turn = load(twiddles, at);
          store(out, at,
                Complex<Vec>{x.re * turn.re - x.im * turn.im, x.re * turn.im + x.im * turn.re});
        });
  }
}

// Transforms the rows of [height][Size] into the columns of `out`, which puts the bins in order.
template <int Size>
void dft_of_rows(const LongDftArgs &a, Planes matrix, Planes out) {
  const int height = a.first->size;
  for (int row = 0; row < height; row += kLanes) {
    Complex<Vec> columns[Size];
    for_each_transposed(
        Size, [=](int lane) { return matrix.re + (row + lane) * Size; },
        [&](int column, Vec value) { columns[column].re = value; });
    for_each_transposed(
        Size, [=](int lane) { return matrix.im + (row + lane) * Size; },
        [&](int column, Vec value) { columns[column].im = value; });
    short_dft<Size>(
        *a.second, [&](int column) { return columns[column]; },
        [=](int bin, Complex<Vec> x) { store(out, bin * height + row, x); });
  }
}

void long_dft(const LongDftArgs &a) {
  alignas(64) float between[2][kLongestDft];
  const Planes matrix{between[0], between[1]};
  for (int i = 0; i < a.signals; ++i) {
    const Planes signal{a.data.re + i * a.data.stride, a.data.im + i * a.data.stride};
    (a.first->size == 16 ? dft_of_columns<16> : dft_of_columns<32>)(a, signal, matrix);
    (a.second->size == 16 ? dft_of_rows<16> : dft_of_rows<32>)(a, matrix, signal);
  }
}

// A figure for each delay, with room on both sides for the other end's.
struct OverDelays {
  alignas(64) float padded[kMaxLanes + kLongestDft + kMaxLanes];

  float *values() { return padded + kMaxLanes; }
  void wrap(int size) {
    store(values() - kLanes, load(values() + size - kLanes));
    store(values() + size, load(values()));
  }
  Vec smoothed(int at) {
    Vec sum{};
    RCFLOW_EACH (i, nr::kSmoothedDelays) sum += load(values() + at + i - nr::kSmoothedDelays / 2);
    return sum * (1.0f / nr::kSmoothedDelays);
  }
};

float shrink(Rows<float> spectra, int signals, int size, int subbands, float *strengths) {
  const float unit = 1.0f / subbands;
  const auto power_at = [=](int signal, int at) {
    const Complex<Vec> value = load(spectra, signal * static_cast<int>(spectra.stride) + at);
    return value.dot(value) * unit;
  };
  OverDelays sums{};
  alignas(64) float profile[kLongestDft];
  for (int at = 0; at < size; at += kLanes) {
    Vec sum{};
    for (int i = 0; i < signals; ++i) sum += power_at(i, at);
    store(sums.values() + at, sum * (1.0f / signals));
  }
  sums.wrap(size);
  for (int at = 0; at < size; at += kLanes)
    store(profile + at, at_least(1 - 1 / at_least(sums.smoothed(at), 1), nr::kLeastDelayWeight));

  float total = 0, squares = 0;
  for (int i = 0; i < signals; ++i) {
    Vec sum{};
    for (int at = 0; at < size; at += kLanes) sum += load(profile + at) * (power_at(i, at) - 1);
    const float strength = sum_lanes(sum);
    total += strengths[i] = strength > nr::kLeastStrength ? strength : nr::kLeastStrength;
  }
  for (int i = 0; i < signals; ++i) strengths[i] /= total, squares += strengths[i] * strengths[i];
  const float least = 1 + float{nr::kProfileMargin} * __builtin_sqrtf(squares);
  for (int at = 0; at < size; at += kLanes) {
    Vec sum{};
    for (int i = 0; i < signals; ++i) sum += (power_at(i, at) - least) * strengths[i];
    store(sums.values() + at, sum * (1 / squares));
  }
  sums.wrap(size);
  for (int at = 0; at < size; at += kLanes) store(profile + at, at_least(sums.smoothed(at), 0));

  Vec gains{}, risks{};
  const float scale = 1.0f / size;
  for (int i = 0; i < signals; ++i) {
    const float strength = strengths[i];
    for (int at = 0; at < size; at += kLanes) {
      const Vec power = power_at(i, at), outlying = power - float{nr::kOutlierPower};
      const Vec modelled = load(profile + at) * strength;
      const Vec variance = modelled > outlying ? modelled : outlying;
      const Vec missed = 1 / (variance + 1), gain = variance * missed;
      gains += gain, risks += missed * missed * (power - 1) + gain * gain;
      const int place = i * static_cast<int>(spectra.stride) + at;
      const Complex<Vec> value = load(spectra, place);
      store(spectra, place, Complex<Vec>{value.re * (gain * scale), value.im * (gain * scale)});
    }
  }
  const float gain = sum_lanes(gains), risk = sum_lanes(risks);
  const float sum = (gain > risk ? gain : risk) / signals;
  return (sum > 1 ? sum : 1) * scale;
}

}  // namespace
}  // namespace rcflow
