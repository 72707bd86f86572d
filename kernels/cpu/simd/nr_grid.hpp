// Reads pilots from a caller's resource grid and writes channels to one, in each sample format.
#pragma once

#include "include/rcflow.h"
#include "simd/interleaved.hpp"
#include "simd/nr_kernels.hpp"
#include "simd/wide.hpp"

namespace rcflow {
namespace {

typedef int16_t Shorts __attribute__((vector_size(2 * kLanes)));
typedef uint16_t UnsignedShorts __attribute__((vector_size(2 * kLanes)));
typedef uint32_t Words __attribute__((vector_size(4 * kLanes)));

// These three give what solver/sample_formats.hpp gives for single values.
struct Float32Lanes {
  using Pair = double;
  template <class Pairs>
  static RCFLOW_INLINE Vec decode(Pairs pairs) {
    return (Vec)pairs;
  }
  static RCFLOW_INLINE Vec encode(Vec value, IntVec &) { return value; }
};

struct Int16Lanes {
  using Pair = int32_t;
  template <class Pairs>
  static RCFLOW_INLINE Vec decode(Pairs pairs) {
    return __builtin_convertvector(__builtin_convertvector((Shorts)pairs, IntVec), Vec);
  }
  static RCFLOW_INLINE Shorts encode(Vec value, IntVec &saturated) {
    constexpr float kRounder = 12582912;  // adding 1.5 * 2^23 rounds to a whole number
    const Vec rounded = value + kRounder - kRounder;
    const Vec held = at_most(at_least(rounded, -32768), 32767);
    saturated -= held != rounded;
    return __builtin_convertvector(__builtin_convertvector(held, IntVec), Shorts);
  }
};

struct BFloat16Lanes {
  using Pair = int32_t;
  template <class Pairs>
  static RCFLOW_INLINE Vec decode(Pairs pairs) {
    return (Vec)(__builtin_convertvector((UnsignedShorts)pairs, Words) << 16);
  }
  static RCFLOW_INLINE UnsignedShorts encode(Vec value, IntVec &) {
    const Words bits = (Words)value;
    return __builtin_convertvector((bits + 0x7FFF + (bits >> 16 & 1)) >> 16, UnsignedShorts);
  }
};

template <class Action>
RCFLOW_INLINE void with_lane_format(uint32_t format, Action action) {
  if (format == RCFLOW_CI16) return action(Int16Lanes{});
  if (format == RCFLOW_CBF16) return action(BFloat16Lanes{});
  action(Float32Lanes{});
}

template <class Format, bool SharesSequence>
void despread_strip(const DespreadArgs &shared) {
  using Pair = typename Format::Pair;
  const DespreadArgs a = shared;  // no store can alias a copy
  const Vec weights = load(a.weights);
  const char *firsts[kPairs];
  RCFLOW_EACH (s, kPairs)
    firsts[s] = static_cast<const char *>(a.y) + a.starts[s] * ptrdiff_t{sizeof(Pair)};
  for (long tone = a.first_tone; tone < a.end_tone; ++tone) {
    const ptrdiff_t at = ptrdiff_t{sizeof(Pair)} * ((tone >> a.paired) * a.tooth_stride +
                                                    (tone & a.paired) * a.subcarrier_stride);
    const Vec y =
        weights * Format::decode(gather_pairs<Pair>([&](int s) { return firsts[s] + at; }));
    // Each tone fetches ahead for another signal.
    prefetch_after(firsts[tone & (kPairs - 1)] + at);
    Vec value;
    if constexpr (SharesSequence) {
      value = y * a.sequences[0][2 * tone] - times_i(y) * a.sequences[0][2 * tone + 1];
    } else {
      const Vec sent = (Vec)gather_pairs([&](int s) { return a.sequences[s] + 2 * tone; });
      value = y * real_parts(sent) - times_i(y) * imaginary_parts(sent);
    }
    float *to = a.strip + tone * kLanes;
    store(to, a.accumulate ? load(to) + value : value);
  }
}

void despread(const DespreadArgs &a) {
  bool shares_sequence = true;
  for (int s = 1; s < kPairs; ++s) shares_sequence &= a.sequences[s] == a.sequences[0];
  with_lane_format(a.format, [&](auto format) {
    using Format = decltype(format);
    shares_sequence ? despread_strip<Format, true>(a) : despread_strip<Format, false>(a);
  });
}

// Calls write(address, parts) in each symbol, for Width vectors of entries from `first` on.
template <class Format, int Occasions, int Width, class Write>
RCFLOW_INLINE void spread_tile(const SpreadArgs &a, int first, Vec factors, IntVec &saturated,
                               Write write) {
  constexpr ptrdiff_t kBytes = sizeof(typename Format::Pair);
  Vec values[Width][2 * Occasions];  // each, and each times i
  RCFLOW_EACH (v, Width) {
    RCFLOW_EACH (o, Occasions) {
      const int32_t *sources = a.sources + o * a.source_stride + first + v * kPairs;
      values[v][2 * o] = factors * (Vec)gather_pairs([&](int i) { return a.values + sources[i]; });
      values[v][2 * o + 1] = times_i(values[v][2 * o]);
    }
  }
  char *to = static_cast<char *>(a.out) + first * a.entry_stride * kBytes;
  for (int symbol = 0; symbol < a.symbols; ++symbol, to += a.symbol_stride * kBytes) {
    const float *weights = a.weights + 2 * kMostOccasions * symbol;
    RCFLOW_EACH (v, Width) {
      Vec sum = values[v][0] * weights[0];
      RCFLOW_EACH (i, 2 * Occasions - 1) sum += values[v][i + 1] * weights[i + 1];
      write(to + v * kPairs * kBytes, Format::encode(sum, saturated));
    }
  }
}

template <class Format, int Occasions>
uint32_t spread_line(const SpreadArgs &shared) {
  constexpr int kWidth = kRegisters == 32 || Occasions <= 2 ? 2 : 1;
  constexpr ptrdiff_t kBytes = sizeof(typename Format::Pair);
  const SpreadArgs a = shared;
  IntVec saturated{}, pair_of_lane;
  int first = 0;
  for (; a.entry_stride == 1 && first + kWidth * kPairs <= a.entries; first += kWidth * kPairs) {
    spread_tile<Format, Occasions, kWidth>(
        a, first, splat(a.factor), saturated,
        [](char *to, auto parts) { __builtin_memcpy(to, &parts, sizeof parts); });
  }
  for (int lane = 0; lane < kLanes; ++lane) pair_of_lane[lane] = lane / 2;
  for (; first < a.entries; first += kPairs) {
    const int count = smaller(kPairs, a.entries - first);
    const Vec factors = pair_of_lane < count ? splat(a.factor) : Vec{};
    spread_tile<Format, Occasions, 1>(a, first, factors, saturated, [&](char *to, auto parts) {
      for (int i = 0; i < count; ++i)
        __builtin_memcpy(to + i * a.entry_stride * kBytes,
                         reinterpret_cast<const char *>(&parts) + i * kBytes, kBytes);
    });
  }
  uint32_t total = 0;
  for (int lane = 0; lane < kLanes; ++lane) total += saturated[lane];
  return total;
}

void spread_errors(const ErrorArgs &shared) {
  using W = Wide<double>;
  const ErrorArgs a = shared;
  for (int symbol = 0; symbol < a.symbols; ++symbol) {
    const double gain = a.gains[symbol], missed = a.missed[symbol];
    double *row = a.out + symbol * a.count;
    int k = 0;
    for (; k + W::kCount <= a.count; k += W::kCount) {
      W::write(row + k, W::read(a.own + k) * gain + W::read(a.added + k) + missed);
      prefetch_after(row + k);
    }
    for (; k < a.count; ++k) row[k] = a.own[k] * gain + a.added[k] + missed;
  }
}

uint32_t spread(const SpreadArgs &a) {
  uint32_t saturated = 0;
  with_lane_format(a.format, [&](auto format) {
    for_each_tile<kMostOccasions>(0, a.occasions, [&](auto occasions, int) {
      saturated = spread_line<decltype(format), decltype(occasions)::value>(a);
    });
  });
  return saturated;
}

}  // namespace
}  // namespace rcflow
