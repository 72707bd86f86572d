// runtime/solver/wideband/delay_profile.py, and the profile's refinement.
#pragma once

#include "wideband/algebra.cuh"

// `[count][columns]`, times `factor`, on the subbands `positions`. Null stands for 0, 1, 2...
struct Samples {
  const Complex *values;
  const int *positions;
  int count, columns;
  float factor;

  __device__ Complex at(int row, int column) const {
    return values[row * columns + column] * factor;
  }
  __device__ int offset(int row) const { return positions ? positions[row] - positions[0] : row; }
  __device__ int span() const { return offset(count - 1) + 1; }
  __device__ Samples part(int first, int stop) const {
    return {values + first * columns, positions + first, stop - first, columns, factor};
  }
};

struct Plateau {
  double level, share, mean;
};

// Its points and their powers are in the scratch.
struct Occupied {
  int count, grid;
  double left_out;
  Plateau plateau;
};

__device__ inline int grid_size(int span) {
  int size = 2;
  while (2 * size < 3 * span) size *= 2;
  return size;
}

__device__ inline bool has_gaps(const Samples &data) {
  return count_of(data.count,
                  [&](int row) { return row > 1 && data.offset(row) != row * data.offset(1); });
}

// Of the columns of `x [size][width]`, in place and unscaled. The rows end in bit-reversed order.
RCFLOW_STAGE void inverse_fft(const Complex *turns, int period, Complex *x, int size, int width) {
  for (int half = size / 2; half; half /= 2) {
    each(size / 2, width, [&](int butterfly, int j) {
      const int k = butterfly % half;
      Complex *low = x + (2 * butterfly - k) * width + j, *high = low + half * width;
      const Complex a = *low, b = *high;
      *low = a + b, *high = (a - b) * turns[k * (period / 2 / half)];
    });
  }
}

__device__ inline int bit_reversed(int index, int size) {
  int reversed = 0;
  for (int bit = 1; bit < size; bit *= 2) reversed = 2 * reversed + ((index & bit) != 0);
  return reversed;
}

// Into `s.coarse`. Returns its size.
RCFLOW_STAGE int periodogram(const ProfileScratch &s, const Samples data, double steepness) {
  const int span = data.span(), size = grid_size(span);
  double *taper = s.fine;
  const double energy = sum_of(data.count, [&](int row) {
    const double place = (2.0 * data.offset(row) + 1) / span - 1;
    return square(taper[row] = exp(steepness * (sqrt(1 - place * place) - 1)));
  });
  each(size, [&](int point) { s.coarse[point] = 0; });
  for (int first = 0; first < data.columns; first += kFftColumns) {
    const int width = smaller(kFftColumns, data.columns - first);
    each(size * width, [&](int i) { s.taps[i] = {}; });
    each(data.count, width, [&](int row, int j) {
      s.taps[data.offset(row) * width + j] = data.at(row, first + j) * float(taper[row]);
    });
    inverse_fft(s.turns, s.period, s.taps, size, width);
    each(size, [&](int point) {
      const int reversed = bit_reversed(point, size);
      const float sum =
          series(width, [&](int j) { return power_of(s.taps[reversed * width + j]); });
      s.coarse[point] += sum / (data.columns * energy);
    });
  }
  return size;
}

RCFLOW_STAGE Plateau lowest_plateau(const double *powers, int count, double most) {
  const double mean = mean_of(count, [&](int i) { return powers[i]; });
  Plateau plateau{mean, 1, mean};
  for (int pass = 0; pass < kClippingPasses; ++pass) {
    const double last = plateau.level;
    const Wide kept = sum_of(
        count, [&](int i) { return powers[i] <= most * last ? Wide{powers[i], 1} : Wide{}; });
    plateau.level = kept.re / kept.im, plateau.share = kept.im / count;
    if (plateau.level == last) break;
  }
  return plateau;
}

__device__ inline double noise_clip(double signals) { return 1 + 3 / sqrt(signals) + 2 / signals; }

// The variance of the data at the delays with no path.
__device__ inline double delay_floor(const ProfileScratch &s, const Samples &data) {
  double least = 1e300;
  for (int steep = 0; steep < 2; ++steep) {
    const int size = periodogram(s, data, steep ? kSteepSteepness : kGentleSteepness);
    least = fmin(least, lowest_plateau(s.coarse, size, noise_clip(data.columns)).level);
  }
  return least;
}

RCFLOW_STAGE Occupied occupied_delays(const ProfileScratch &s, const Samples data, double period,
                                      double threshold) {
  const double columns = data.columns, entries = data.count * columns;
  const double received =
      energy_of(data.values, data.count * data.columns) * square(double(data.factor));
  const double peak = data.count * fmax(received / entries - 1, 0.0);
  const int size = periodogram(s, data, fmin(0.5 * log1p(peak), kMaxSteepness)), grid = 2 * size;
  each(grid, [&](int i) {
    const double own = s.coarse[i / 2];
    s.fine[i] = (i % 2 ? sqrt(own * s.coarse[(i / 2 + 1) % size]) : own) - 1;
  });
  const auto excess = [&](int point) { return s.fine[point & (grid - 1)]; };
  const int tested = int(ceil(period * grid)), first = -int(kEarlyShare * period * grid);
  const double least =
      threshold * pow(fmin(columns / kManySignals, 1.0), kThresholdExponent) / sqrt(columns);
  const double enough =
      fmin(least, peak_of(tested, [&](int i) { return excess(first + i); }).value);
  const int span = data.span(), width = smaller(kPlateauDelays * grid / span, grid / 4);
  const double least_plateau = kPlateauShare * threshold / sqrt(columns * width * span / grid);
  const double left_out = sum_of(tested, [&](int i) {
    const auto side = [&](int step) {
      return series(width, [&](int j) {
        return fmin(excess(first + i + step * (j + 1)), 2 * least_plateau);
      });
    };
    s.points[i] = !(excess(first + i) < enough) || fmin(side(-1), side(1)) / width >= least_plateau;
    return s.points[i] ? 0 : excess(first + i);
  });
  const int count = sum_of(tested, [&](int i) { return s.points[i]; });
  once([&] {
    for (int i = 0, kept = 0; i < tested; ++i)
      if (s.points[i]) s.power[kept] = fmax(excess(first + i), least), s.points[kept++] = first + i;
  });
  return {count, grid, left_out, lowest_plateau(s.coarse, size, noise_clip(columns))};
}

// `s.square.matrix` becomes the covariance that `profile` implies, plus `noise` on its diagonal.
__device__ inline void imply_covariance(const ProfileScratch &s, const double *profile, int rank,
                                        int delays, double noise) {
  each(rank, rank, [&](int i, int j) {
    s.square.matrix[i * rank + j] =
        Wide{noise * (i == j), 0} + series(delays, [&](int g) {
          return s.atoms[i * delays + g] * conjugate(s.atoms[j * delays + g]) * profile[g];
        });
  });
}

// For `s.atoms [rank][delays]`, and `data [rank][columns]` with unit noise.
RCFLOW_STAGE void refine_profile(const ProfileScratch &s, double *profile, int rank, int delays,
                                 const Complex *data, int columns, int passes) {
  each(rank, rank, [&](int i, int j) {
    s.covariance[i * rank + j] =
        series(columns,
               [&](int c) {
                 return widened(data[i * columns + c]) * conjugate(widened(data[j * columns + c]));
               }) *
        (1.0 / columns);
  });
  for (int pass = 0; pass < passes; ++pass) {
    imply_covariance(s, profile, rank, delays, 1);
    each(rank * delays, [&](int i) { s.filters[i] = s.atoms[i]; });
    solve_in_place(s.square.matrix, rank, s.filters, delays);
    each(delays, [&](int g) {
      double seen = 0, expected = 0;
      for (int i = 0; i < rank; ++i) {
        const Wide filtered = series(
            rank, [&](int j) { return s.covariance[i * rank + j] * s.filters[j * delays + g]; });
        seen += dot(s.filters[i * delays + g], filtered);
        expected += dot(s.filters[i * delays + g], s.atoms[i * delays + g]);
      }
      profile[g] *= fmax(seen, 0.0) / expected + 1e-9;
    });
  }
}
