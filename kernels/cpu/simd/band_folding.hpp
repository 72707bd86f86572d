// Sums and differences of mirrored subbands. band_transform.hpp says what they are for.
#pragma once

#include "simd/band_kernels.hpp"
#include "simd/vector.hpp"

namespace rcflow {
namespace {

template <int... Lane>
RCFLOW_INLINE Vec reversed(Vec value, std::integer_sequence<int, Lane...>) {
  return shuffle<(kLanes - 1 - Lane)...>(value, value);
}

RCFLOW_INLINE Complex<Vec> reversed(Complex<Vec> value) {
  constexpr std::make_integer_sequence<int, kLanes> kOrder;
  return {reversed(value.re, kOrder), reversed(value.im, kOrder)};
}

RCFLOW_INLINE Complex<float> reversed(Complex<float> value) { return value; }

// Calls visit(V{}, k, the place of its mirror image). The last vector overlaps the one before.
template <class Visit>
RCFLOW_INLINE void for_each_mirrored(int count, Visit visit) {
  const int half = count / 2;
  for (int k = 0; half < kLanes && k < half; ++k) visit(float{}, k, count - 1 - k);
  for (int next = 0; half >= kLanes && next < half; next += kLanes) {
    const int k = smaller(next, half - kLanes);
    visit(Vec{}, k, count - kLanes - k);
  }
}

void fold(Planes from, Planes to, int count) {
  for_each_mirrored(count, [&](auto zero, int k, int mirror) {
    const auto low = load<decltype(zero)>(from, k);
    const auto high = reversed(load<decltype(zero)>(from, mirror));
    store(to, k, low + high), store(to, count / 2 + k, (high - low).times_minus_i());
  });
  if (count % 2) store(to, count - 1, load<float>(from, count / 2));
}

void unfold(Planes from, Planes to, int count) {
  for_each_mirrored(count, [&](auto zero, int k, int mirror) {
    const auto sum = load<decltype(zero)>(from, k);
    const auto difference = load<decltype(zero)>(from, count / 2 + k).times_minus_i();
    store(to, k, sum + difference), store(to, mirror, reversed(sum - difference));
  });
  if (count % 2) store(to, count / 2, load<float>(from, count - 1));
}

}  // namespace
}  // namespace rcflow
