// The second half of runtime/solver/wideband/solver.py: from the loop's estimate to the caller's.
#pragma once

#include "wideband/loop.cuh"
#include "wideband/whitening.cuh"

// These two fill `h` and `errors` on the subbands that have pilots.
RCFLOW_STAGE void fit_segment(const Band b, int index) {
  const BandPlan &p = b.p;
  const Segment segment = b.w.segments[index];
  const int pairs = p.rx * p.tx, measured = p.rx * p.rank, first = segment.first;
  safeguard(b, group_of(b, index));
  Complex *outside = b.w.first_scratch;
  const double gain = outside_gain(
      segment, leave_outside(b, segment, b.w.received, b.w.z, outside, measured), measured);
  const float power = float(gain / (1 - gain));
  const auto kept = [&](int r) { return 1 / (power * square(p.singular[r]) + 1); };
  each(segment.count, pairs, [&](int k, int c) {
    const Complex *line = outside + (first + k) * measured + c / p.tx * p.rank;
    b.w.h[p.positions[first + k] * pairs + c] =
        on_subband(b, segment, b.w.estimate, pairs, first + k, c) +
        from_directions(p, 0, c % p.tx,
                        [&](int r) { return line[r] * (power * p.singular[r] * kept(r)); });
  });
  each(segment.count, [&](int k) {
    const Complex sums = series(segment.components, [&](int d) {
      return Complex{b.w.figures[d], 1} *
             power_of(b.w.vectors[(first + k) * p.most_components + d]);
    });
    const double missed = power * (series(p.rank, kept) / p.tx + (1 - p.seen));
    b.w.errors[p.positions[first + k]] = sums.re + missed * fmaxf(1 - sums.im, 0);
  });
}

// Returns the variance that the components count their powers in.
RCFLOW_STAGE double fit_subbands(const Band b) {
  const BandPlan &p = b.p;
  const int pairs = p.rx * p.tx;
  safeguard(b, group_of(b, 0));
  const double error = mean_of(p.count, [&](int k) { return b.w.figures[k]; });
  const double unit = mean_of(p.rx, [&](int a) { return b.w.main.variance[a]; });
  const auto kept = [&](int k) {
    return 1 + kNoiseFloor - series(p.rank, [&](int r) {
                               const double seen = error * square(singular_at(p, k, r));
                               return seen / (seen + b.slot.loop_noise);
                             }) / p.tx;
  };
  const double usual = mean_of(p.count, kept);
  each(p.count, pairs,
       [&](int k, int c) { b.w.h[p.positions[k] * pairs + c] = b.w.estimate[k * pairs + c]; });
  for (int index = 0; index < b.slot.segments; ++index) {
    const Segment segment = b.w.segments[index];
    each(segment.count, [&](int i) {
      const int k = segment.first + i;
      b.w.errors[p.positions[k]] = b.w.figures[k] * kept(k) / usual + 2 * segment.aliased * unit;
    });
  }
  return unit;
}

RCFLOW_STAGE void interpolate(const Band b, const Segment segment, double unit) {
  const BandPlan &p = b.p;
  const int pairs = p.rx * p.tx, first = segment.first, most = p.most_components;
  Complex *fit = b.w.first_scratch, *components = b.w.second_scratch;
  each(segment.count, pairs, [&](int k, int c) {
    fit[(first + k) * pairs + c] = b.w.h[p.positions[first + k] * pairs + c];
  });
  to_components(b, segment, fit, components, pairs);
  each(p.subbands, pairs, [&](int k, int c) {
    if (lacks_pilots(p, segment, k))
      b.w.h[k * pairs + c] = product(b.w.between + k * most, components + first * pairs + c, pairs,
                                     segment.components);
  });
  const auto weight = [&](int d) {
    return b.w.variances[first + d] / (b.w.variances[first + d] + 1);
  };
  const double share =
      sum_of(segment.count, [&](int k) { return b.w.errors[p.positions[first + k]]; }) /
      sum_of(segment.components, weight);
  each(p.subbands, [&](int k) {
    if (!lacks_pilots(p, segment, k)) return;
    const double alias =
        p.lefts == 1 ? 4 * segment.aliased * square(sinpi(p.period * (k - p.positions[0]))) : 0;
    b.w.errors[k] =
        (b.w.missed[k] + alias) * unit + share * series(segment.components, [&](int d) {
                                           return power_of(b.w.between[k * most + d]) * weight(d);
                                         });
  });
}

__device__ inline double error_at_pilots(const Band &b) {
  return mean_of(b.p.count, [&](int k) { return b.w.errors[b.p.positions[k]]; });
}

template <class Term>
__device__ __forceinline__ double mean_at_pilots(const BandPlan &p, Term term) {
  const int pairs = p.rx * p.tx;
  return mean_of(p.count * pairs,
                 [&](int i) { return term(p.positions[i / pairs] * pairs + i % pairs); });
}

RCFLOW_STAGE double missing_power(const Band b, double power) {
  const BandPlan &p = b.p;
  if (p.missing_share == 0) return 0;
  const double expected = mean_of(p.count * p.rx * p.rank, [&](int i) {
    const int line = i / p.rank;
    const Complex *h = b.w.h + (p.positions[line / p.rx] * p.rx + line % p.rx) * p.tx;
    return power_of(product(h, p.left + i % p.rank, p.rank, p.tx));
  });
  return p.missing_share * fabs(expected - power);
}

// Averages in an earlier estimate. Returns whether it was of this channel.
RCFLOW_STAGE bool blend(const Band b, const Complex *earlier) {
  const BandPlan &p = b.p;
  const int pairs = p.rx * p.tx, entries = p.count * p.rx * p.rank;
  const double count = double(p.rx) * p.measured, noise = b.slot.loop_noise;
  // One complex gain takes up its scale, so only the antennas' shares need dividing out.
  const double size =
      sqrt(mean_of(p.subbands * pairs, [&](int i) { return power_of(widened(earlier[i])); }));
  if (!(size > 0) || !isfinite(size)) return false;
  Complex *start = b.w.first_scratch, *predicted = b.w.second_scratch;
  each(p.subbands * pairs, [&](int i) {
    start[i] = narrowed(widened(earlier[i]) * (1 / (size * sqrt(b.w.shares[i / p.tx % p.rx]))));
  });
  const Wide overlap = sum_of(entries, [&](int i) {
    const int line = i / p.rank, k = line / p.rx;
    predicted[i] = measure(p, start + (p.positions[k] * p.rx + line % p.rx) * p.tx, k, i % p.rank);
    return conjugate(widened(predicted[i])) * widened(b.w.received[i]);
  });
  const double energy = sum_of(entries, [&](int i) { return power_of(widened(predicted[i])); });
  const double received =
      mean_of(entries, [&](int i) { return power_of(widened(b.w.received[i])); }) * entries / count;
  const double explained = energy > 0 ? power_of(overlap) / energy / count : 0;
  if (!(explained > kLeastExplained * fmax(received - noise, 0.0))) return false;
  const Complex gain = narrowed(overlap * (1 / energy));
  const auto difference = [&](int i) { return start[i] * gain - b.w.h[i]; };
  const double distance =
      mean_at_pilots(p, [&](int i) { return power_of(difference(i)); }) + kNoiseFloor;
  const double own = error_at_pilots(b),
               theirs = received - explained - noise * (1 - 1 / sqrt(count));
  const double weight =
      clip((own - fmax(theirs, 0.0) + distance) / (2 * distance), 0, kMostStartWeight);
  each(p.subbands * pairs, [&](int i) { b.w.h[i] = b.w.h[i] + difference(i) * float(weight); });
  each(p.subbands, [&](int k) {
    b.w.errors[k] *= fmax(1 - square(weight) * distance / own, 1 - kMostStartWeight);
  });
  return true;
}

RCFLOW_STAGE void finish_slot(const Band b) {
  const BandPlan &p = b.p;
  const int size = p.subbands * p.rx * p.tx;
  const long long at = static_cast<long long>(blockIdx.x) * size;
  double *err_var = p.call->err_var + blockIdx.x * p.subbands;
  BandResult result{b.slot.reported * b.slot.loop_noise, b.slot.status, b.slot.steps, 0,
                    b.slot.suspect};
  if (b.slot.steps) {
    double unit = 1;
    if (p.kind == kVaryingPilots) {
      unit = fit_subbands(b);
    } else {
      for (int index = 0; index < b.slot.segments; ++index) fit_segment(b, index);
    }
    const double power = mean_at_pilots(p, [&](int i) { return power_of(b.w.h[i]); });
    const double own = error_at_pilots(b), error = fmax(missing_power(b, power), own);
    result.suspect |= is_clipped(b);
    result.suspect |= offset_power(b) > kMostNoiseMismatch * error * b.slot.noise;
    result.suspect |= !p.call->noise_count && power < kLeastFound * error;
    for (int index = 0; p.count < p.subbands && index < b.slot.segments; ++index)
      interpolate(b, b.w.segments[index], unit);
    each(p.subbands, [&](int k) { b.w.errors[k] += error - own; });
    if (p.call->start) result.tracked = blend(b, p.call->start + at);
    const Whitened fit{b.w.h,      b.w.errors, b.w.shares, b.w.profile.square.values,
                       p.subbands, p.rx,       p.tx};
    if (!unwhiten(fit, b.slot.noise * square(b.slot.unit / p.scale), p.call->h + at, err_var))
      result.status = kOverflow;
  } else {
    each(size, [&](int i) { p.call->h[at + i] = {}; });
    each(p.subbands, [&](int k) { err_var[k] = 0; });
  }
  once([&] { p.call->results[blockIdx.x] = result; });
}
