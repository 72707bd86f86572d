// The most arithmetic that a core does with these vectors.
#pragma once

#include "simd/vector.hpp"

namespace rcflow {
namespace {

double saturate(int rounds) {
  constexpr int kChains = kRegisters == 32 ? 24 : 12;  // enough to hide every pipeline
  volatile float opaque = 0.5f;
  const Vec factor = splat(opaque);
  Vec chains[kChains];
  RCFLOW_UNROLL
  for (int i = 0; i < kChains; ++i) chains[i] = splat(opaque);
  for (int round = 0; round < rounds; ++round) {
    RCFLOW_UNROLL
    for (int i = 0; i < kChains; ++i) chains[i] = chains[i] * factor + factor;
  }
  RCFLOW_UNROLL
  for (int i = 0; i < kChains; ++i) opaque = sum_lanes(chains[i]);
  return 2.0 * kLanes * kChains * rounds;
}

}  // namespace
}  // namespace rcflow
