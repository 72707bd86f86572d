// runtime/solver/wideband/delay_basis.py
#pragma once

#include "wideband/delay_profile.cuh"

// exp(2 pi i halves / 2 * point / grid)
__device__ inline Wide delay_phase(const ProfileScratch &s, int halves, int point, int grid) {
  return s.wide_turns[((halves * point) & (2 * grid - 1)) * (s.period / 2 / grid)];
}

// A pivoted Cholesky factorisation, into `span [rank][count]` and `atoms [rank][delays]`.
// Returns the rank, or 0 if the most components are too few.
RCFLOW_STAGE int span_delays(const Band b, const Samples data, int delays, int grid, double least) {
  const ProfileScratch &s = b.w.profile;
  const int count = data.count, last = data.span() - 1;
  each(grid, [&](int lag) {
    b.w.overlap[lag] =
        series(count, [&](int k) { return delay_phase(s, 2 * data.offset(k) - last, lag, grid); }) *
        (1.0 / count);
  });
  each(delays, [&](int g) { b.w.unspanned[g] = 1; });
  for (int rank = 0; rank < count; ++rank) {
    const Peak pivot = peak_of(delays, [&](int g) {
      return b.w.unspanned[g] > kLeastNorm ? s.power[g] * b.w.unspanned[g] : 0;
    });
    if (rank && pivot.value < least) return rank;
    if (rank == b.p.most_components) return 0;
    const double inverse = 1 / sqrt(b.w.unspanned[pivot.index]);
    const int point = s.points[pivot.index];
    const Wide *known = s.atoms + pivot.index;
    each(count, [&](int k) {
      const Wide response =
          delay_phase(s, last - 2 * data.offset(k), point, grid) * (1 / sqrt(double(count)));
      b.w.span[rank * count + k] =
          (response -
           series(rank, [&](int r) { return known[r * delays] * b.w.span[r * count + k]; })) *
          inverse;
    });
    each(delays, [&](int g) {
      const int lag = point - s.points[g];
      const Wide overlap = lag < 0 ? conjugate(b.w.overlap[-lag]) : b.w.overlap[lag];
      const Wide atom =
          (overlap -
           series(rank,
                  [&](int r) { return conjugate(known[r * delays]) * s.atoms[r * delays + g]; })) *
          inverse;
      s.atoms[rank * delays + g] = atom, b.w.unspanned[g] -= power_of(atom);
    });
  }
  return count;
}

__device__ inline bool lacks_pilots(const BandPlan &p, const Segment &segment, int subband) {
  const int row = p.nearest[subband];
  return p.positions[row] != subband && row >= segment.first && row < segment.first + segment.count;
}

// The components' values on the subbands without pilots, from their amplitudes in `s.filters`.
RCFLOW_STAGE void extend_components(const Band b, const Segment segment, int delays, int grid) {
  const ProfileScratch &s = b.w.profile;
  const int most = b.p.most_components, *own = b.p.positions + segment.first;
  const double *variances = b.w.variances + segment.first;
  const double power = sum_of(delays, [&](int g) { return s.power[g]; }) / segment.count;
  each(b.p.subbands, [&](int k) {
    if (!lacks_pilots(b.p, segment, k)) return;
    double missed = power;
    for (int d = 0; d < segment.components; ++d) {
      const Wide value = series(delays,
                                [&](int g) {
                                  return delay_phase(s, own[0] + own[segment.count - 1] - 2 * k,
                                                     s.points[g], grid) *
                                         conjugate(s.filters[d * delays + g]);
                                }) *
                         (1 / variances[d]);
      b.w.between[k * most + d] = narrowed(value), missed -= power_of(value) * variances[d];
    }
    b.w.missed[k] = fmax(missed, 0.0);
  });
}

RCFLOW_STAGE void add_segment(const Band b, const Samples data, int first, const Occupied occupied,
                              int rank, double least, bool extends) {
  const ProfileScratch &s = b.w.profile;
  const int count = data.count, columns = data.columns, delays = occupied.count;
  const double spacing = double(data.span()) / occupied.grid;
  each(delays, [&](int g) { s.power[g] *= spacing; });
  if (const int passes = b.p.refinements + kGapRefinements * has_gaps(data)) {
    Complex *inside = b.w.second_scratch;
    each(rank, columns, [&](int r, int c) {
      inside[r * columns + c] = series(count, [&](int k) {
        return conjugate(narrowed(b.w.span[r * count + k])) * data.at(k, c);
      });
    });
    refine_profile(s, s.power, rank, delays, inside, columns, passes);
  }
  imply_covariance(s, s.power, rank, delays, 0);
  decompose<double>(s.square, rank);
  least = fmin(least, s.square.values[rank - 1]);
  const int kept = count_of(rank, [&](int i) { return s.square.values[i] >= least; });
  const auto rotation = [&](int r, int d) {
    return s.square.vectors[r * rank + s.square.order[rank - kept + d]];
  };
  each(kept, [&](int d) { b.w.variances[first + d] = s.square.values[rank - kept + d]; });
  each(count, kept, [&](int k, int d) {
    b.w.vectors[(first + k) * b.p.most_components + d] =
        narrowed(series(rank, [&](int r) { return b.w.span[r * count + k] * rotation(r, d); }));
  });
  const Wide usual_and_not = sum_of(delays, [&](int g) {
    const double delay = double(s.points[g]) / occupied.grid;
    const bool is_usual =
        delay >= kEarliestUsual * b.p.period && delay <= kLatestUsual * b.p.period;
    return is_usual ? Wide{s.power[g], 0} : Wide{0, s.power[g]};
  });
  const double aliased = b.p.period < 1 ? fmin(usual_and_not.re, usual_and_not.im) / count : 0;
  const Segment segment{first, count, kept, 0, occupied.left_out * spacing / kept, aliased};
  once([&] { b.w.segments[b.slot.segments++] = segment; });
  if (!extends || b.p.count == b.p.subbands) return;
  each(kept, delays, [&](int d, int g) {
    s.filters[d * delays + g] =
        series(rank, [&](int r) { return conjugate(rotation(r, d)) * s.atoms[r * delays + g]; }) *
        (s.power[g] / sqrt(double(count)));
  });
  extend_components(b, segment, delays, occupied.grid);
}

// Cuts the band into segments that few components span. `extends` prepares their interpolation.
RCFLOW_STAGE void find_segments(const Band b, const Samples data, bool extends) {
  int *ranges = b.w.ranges;  // a stack, with the next on top
  once([&] { b.slot.segments = 0, ranges[0] = 0, ranges[1] = data.count; });
  for (int waiting = 1; waiting--;) {
    const int first = ranges[2 * waiting], most = b.p.most_components;
    const Samples part = data.part(first, ranges[2 * waiting + 1]);
    const Occupied occupied = occupied_delays(b.w.profile, part, b.p.period, b.p.threshold);
    const double needed =
        fmin(double(part.count), double(occupied.count) * part.span() / occupied.grid);
    const double *power = b.w.profile.power;
    const double error = sum_of(occupied.count, [&](int g) { return power[g] / (power[g] + 1); }) *
                         part.span() / occupied.grid;
    const double least = fmax(kLeastPower / sqrt(double(data.columns)),
                              fmin(b.p.faint_share * error, kMostFaintPower));
    if (const int rank =
            needed <= most ? span_delays(b, part, occupied.count, occupied.grid, least) : 0) {
      add_segment(b, part, first, occupied, rank, least, extends);
      continue;
    }
    const int pieces = larger(2, int(ceil(needed / (kFill * most))));
    each(pieces, 2, [&](int piece, int edge) {
      ranges[2 * (waiting + pieces - 1 - piece) + edge] =
          first + part.count * (piece + edge) / pieces;
    });
    waiting += pieces;
  }
}

// These take whole arrays `[n][columns]`, and work on the segment's rows of them.
RCFLOW_STAGE void to_components(const Band b, const Segment segment, const Complex *on_subbands,
                                Complex *inside, int columns) {
  const int first = segment.first, most = b.p.most_components;
  each(segment.components, columns, [&](int d, int c) {
    inside[(first + d) * columns + c] = series(segment.count, [&](int k) {
      return conjugate(b.w.vectors[(first + k) * most + d]) *
             on_subbands[(first + k) * columns + c];
    });
  });
}

__device__ inline Complex on_subband(const Band &b, const Segment &segment, const Complex *inside,
                                     int columns, int row, int column) {
  return product(b.w.vectors + row * b.p.most_components, inside + segment.first * columns + column,
                 columns, segment.components);
}

// Returns the energy of what no component holds, and puts that part in `outside`.
RCFLOW_STAGE double leave_outside(const Band b, const Segment segment, const Complex *on_subbands,
                                  const Complex *inside, Complex *outside, int columns) {
  return sum_of(segment.count * columns, [&](int i) {
    const int at = segment.first * columns + i;
    return power_of(outside[at] = on_subbands[at] - on_subband(b, segment, inside, columns,
                                                               at / columns, at % columns));
  });
}

__device__ inline double outside_gain(const Segment &segment, double energy, int columns) {
  const double samples = double(segment.count - segment.components) * columns;
  const double power = energy / fmax(samples, 1.0);
  return samples > 0 && power > 1 + kOutsideThreshold / sqrt(samples) ? 1 - 1 / power : 0;
}
