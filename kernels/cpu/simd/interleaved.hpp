// Vectors of complex numbers whose real and imaginary parts take turns.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

constexpr int kPairs = kLanes / 2;
constexpr std::make_integer_sequence<int, kLanes> kEachLane;

// Lane i takes lane (i & Keep) ^ Flip.
template <int Keep, int Flip, int... Lane>
RCFLOW_INLINE Vec within_pairs(Vec value, std::integer_sequence<int, Lane...>) {
  return shuffle<((Lane & Keep) ^ Flip)...>(value, value);
}

RCFLOW_INLINE Vec real_parts(Vec value) { return within_pairs<~1, 0>(value, kEachLane); }
RCFLOW_INLINE Vec imaginary_parts(Vec value) { return within_pairs<~1, 1>(value, kEachLane); }

template <int... Lane>
RCFLOW_INLINE Vec negative_then_positive(std::integer_sequence<int, Lane...>) {
  return Vec{(Lane % 2 ? 1.0f : -1.0f)...};
}

RCFLOW_INLINE Vec times_i(Vec value) {
  return within_pairs<~0, 1>(value, kEachLane) * negative_then_positive(kEachLane);
}

template <class Pair, class Place, int... Index>
RCFLOW_INLINE auto gather_pairs(Place place, std::integer_sequence<int, Index...>) {
  typedef Pair Pairs __attribute__((vector_size(sizeof(Pair) * kPairs)));
  const auto read = [](const void *from) {
    Pair pair;
    __builtin_memcpy(&pair, from, sizeof pair);
    return pair;
  };
  return Pairs{read(place(Index))...};
}

// The numbers at place(0), place(1) and so on. A Pair is as large as one of them.
template <class Pair = double, class Place>
RCFLOW_INLINE auto gather_pairs(Place place) {
  return gather_pairs<Pair>(place, std::make_integer_sequence<int, kPairs>{});
}

}  // namespace
}  // namespace rcflow
