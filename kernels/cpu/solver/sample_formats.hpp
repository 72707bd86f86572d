// The formats that a caller's samples may have, and their range.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstring>

#include "rcflow.h"
#include "simd/kernels.hpp"

namespace rcflow {

template <class To, class From>
To bits_as(From from) {
  To to;
  std::memcpy(&to, &from, sizeof to);
  return to;
}

struct Float32 {
  using Stored = float;
  static float decode(float value) { return value; }
  static float encode(float value, uint32_t &) { return value; }
};

struct Int16 {
  using Stored = int16_t;
  static float decode(int16_t value) { return value; }
  static int16_t encode(float value, uint32_t &saturated) {
    constexpr float kRounder = 12582912;  // adding 1.5 * 2^23 rounds to a whole number
    const float rounded = value + kRounder - kRounder;
    const float held = std::min(std::max(rounded, -32768.0f), 32767.0f);
    saturated += held != rounded;
    return static_cast<int16_t>(held);
  }
};

struct BFloat16 {
  using Stored = uint16_t;
  static float decode(uint16_t value) { return bits_as<float>(uint32_t{value} << 16); }
  static uint16_t encode(float value, uint32_t &) {
    const auto bits = bits_as<uint32_t>(value);
    return static_cast<uint16_t>((bits + 0x7FFF + (bits >> 16 & 1)) >> 16);  // to nearest even
  }
};

template <class Action>
void with_format(uint32_t format, Action action) {
  if (format == RCFLOW_CI16) return action(Int16{});
  if (format == RCFLOW_CBF16) return action(BFloat16{});
  action(Float32{});
}

// The complex entry that lies `offset` entries after `first`.
inline void *entry_at(void *first, uint32_t format, ptrdiff_t offset) {
  return static_cast<char *>(first) + offset * (format == RCFLOW_CF32 ? 8 : 4);
}

// What is wrong with a layout's format or scale, or null.
inline const char *format_fault(uint32_t format, float scale) {
  if (format > RCFLOW_CBF16) return "layout: expected RCFLOW_CF32, CI16 or CBF16";
  if (scale != 0 && !(scale > 0 && std::isnormal(scale)))
    return "layout: expected a finite scale above 0";
  return nullptr;
}

// Brings the peak near one, so that squares fit single precision. Returns the unit that the values
// are then in, or 0 if one of them is NaN or infinite.
inline double scale_to_unit_peak(Planes values, ptrdiff_t count, float peak) {
  if (!std::isfinite(peak)) return 0;
  const int exponent = std::clamp((bits_as<int32_t>(peak) >> 23) - 127, -126, 126);
  if (std::abs(exponent) <= 8) return 1;  // near enough, and it spares a pass
  const float factor = std::ldexp(1.0f, -exponent);
  for (float *plane : {values.re, values.im})
    for (ptrdiff_t i = 0; i < count; ++i) plane[i] *= factor;
  return std::ldexp(1.0, exponent);
}

// Whether values with this peak, times `factor`, are finite in every floating-point format.
inline bool stays_finite(float peak, double factor) {
  constexpr float kLargestBFloat16 = 3.38e38f;
  return peak * static_cast<float>(factor) <= kLargestBFloat16;
}

}  // namespace rcflow
