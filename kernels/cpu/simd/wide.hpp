// Vectors of floats or of doubles, for kernels that serve both, and loops over tiles of them.
#pragma once

#include <type_traits>

#include "simd/vector.hpp"

namespace rcflow {
namespace {

template <class T>
struct Wide {
  typedef T Vector __attribute__((vector_size(4 * kLanes)));
  static constexpr int kCount = 4 * kLanes / sizeof(T);
  static RCFLOW_INLINE int vectors_for(int length) { return (length + kCount - 1) / kCount; }
  static RCFLOW_INLINE Vector read(const T *from) {
    Vector value;
    __builtin_memcpy(&value, from, sizeof value);
    return value;
  }
  static RCFLOW_INLINE void write(T *to, Vector value) {
    __builtin_memcpy(to, &value, sizeof value);
  }
};

// Calls visit(size as a type, first) for tiles of Most items, and for a smaller one if any are
// left.
template <int Most, class Visit>
RCFLOW_INLINE void for_each_tile(int first, int end, Visit visit) {
  for (; end - first >= Most; first += Most) visit(std::integral_constant<int, Most>{}, first);
  if constexpr (Most > 1) {
    if (first < end) for_each_tile<Most - 1>(first, end, visit);
  }
}

}  // namespace
}  // namespace rcflow
