// The first half of runtime/solver/wideband/solver.py: into units of the noise.
#pragma once

#include "wideband/noise.cuh"
#include "wideband/whitening.cuh"

// Fills `y` at unit power, and `received`. Returns false if the slot is not finite.
RCFLOW_STAGE bool load_slot(const Band b) {
  const BandPlan &p = b.p;
  const int signals = p.rx * p.pilots, entries = p.count * signals;
  const Complex *raw = p.call->y + static_cast<long long>(blockIdx.x) * p.subbands * signals;
  const auto observed = [&](int i) {
    return widened(raw[p.positions[i / signals] * signals + i % signals]);
  };
  const double power = mean_of(entries, [&](int i) { return power_of(observed(i)); });
  const double unit = power > 0 ? sqrt(power) : 1;
  once([&] {
    b.slot = {unit, 0, 0, 1, isfinite(power) ? kOk : kNotFinite, 0, 0, 0, 0, kNoPass, 0};
    b.w.segments[0].has_run_away = 0;
  });
  if (!isfinite(power)) return false;
  each(entries, [&](int i) { b.w.y[i] = narrowed(observed(i) * (1 / unit)); });
  each(p.count * p.rx, p.rank, [&](int line, int r) {
    const Complex *right = p.right + line / p.rx % p.rights * p.pilots * p.rank;
    b.w.received[line * p.rank + r] = product(b.w.y + line * p.pilots, right + r, p.rank, p.pilots);
  });
  return true;
}

// Sets the slot's noise and each antenna's share of it, and divides `received` by them.
RCFLOW_STAGE void whiten(const Band b) {
  const BandPlan &p = b.p;
  const int stated = p.call->noise_count, entries = p.count * p.rx * p.rank;
  const double *variances = p.call->noise_var + blockIdx.x * stated, unit = square(b.slot.unit);
  const double least = kNoiseFloor * energy_of(b.w.received, entries) / entries;
  const bool has_spare = spare_samples(p) >= kEnoughSamples;
  const bool needs_estimate = !stated || has_spare || p.kind == kVaryingPilots;
  const Noise found = needs_estimate ? estimate_noise(b) : Noise{};
  const double noise = fmax(stated ? median_of(variances, stated) / unit : found.variance, least);
  each(p.rx, [&](int r) {
    const bool differs = stated > 1 && noise > 0;
    b.w.shares[r] = differs ? noise_share(fmax(variances[r] / unit, least), noise) : 1;
  });
  const Wide weighted =
      sum_of(stated, [&](int r) { return Wide{variances[r], 1} * (1 / fmax(b.w.shares[r], 1.0)); });
  once([&] {
    b.slot.noise = noise, b.slot.is_bound = !stated && found.is_bound;
    b.slot.reported = stated ? weighted.re / weighted.im : found.variance * unit;
  });
  if (noise == 0) return;
  each(entries, [&](int i) {
    b.w.received[i] = b.w.received[i] * float(1 / sqrt(noise * b.w.shares[i / p.rank % p.rx]));
  });
  if (!stated || noise <= least) return;
  bool suspect;
  if (p.kind == kVaryingPilots) {
    const double quietest = -peak_of(p.rx, [&](int r) { return -b.w.shares[r]; }).value;
    suspect = found.variance * mismatch_limit(p.rx * p.measured) < noise * quietest;
  } else {
    const Samples data = samples_of(p, b.w.received, p.rank);
    const Plateau plateau = occupied_delays(b.w.profile, data, p.period, p.threshold).plateau;
    suspect = contradicts_noise(plateau, data, !has_gaps(data));
  }
  const double mean_share = mean_of(p.rx, [&](int r) { return b.w.shares[r]; });
  suspect |= has_spare && found.variance > mismatch_limit(spare_samples(p)) * noise * mean_share;
  once([&] { b.slot.suspect = suspect; });
}

RCFLOW_STAGE void start_slot(const Band b) {
  const BandPlan &p = b.p;
  if (!load_slot(b)) return;
  whiten(b);
  if (b.slot.noise == 0) return;
  int steps = p.step_count;
  if (p.kind != kOrthogonalPilots && !b.slot.is_bound) {
    const double snr =
        energy_of(b.w.received, p.count * p.rx * p.rank) / (double(p.rx) * p.measured) - 1;
    const double share = (10 * log10(fmax(snr, 1e-9)) - kNoStepsDb) / (kAllStepsDb - kNoStepsDb);
    steps = smaller(larger(int(ceil(fmin(share, 1.0) * steps)), kLeastSteps), steps);
  }
  once([&] { b.slot.steps = steps; });
  if (p.kind == kVaryingPilots) return;
  find_segments(b, samples_of(p, b.w.received, p.rank), true);
  for (int index = 0; index < b.slot.segments; ++index)
    to_components(b, b.w.segments[index], b.w.received, b.w.z, p.rx * p.rank);
}
