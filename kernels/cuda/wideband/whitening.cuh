// runtime/solver/wideband/whitening.py
#pragma once

#include "wideband/plan.cuh"

// The entry that sorting would put in the middle.
__device__ inline double median_of(const double *values, int count) {
  return values[peak_of(count, [&](int i) {
                  return series(count, [&](int j) {
                           return int(values[j] < values[i] || (values[j] == values[i] && j < i));
                         }) == count / 2;
                }).index];
}

__device__ inline double noise_share(double variance, double median) {
  return clip(variance / median, kLeastNoiseShare, kMostNoiseShare);
}

// An estimate in units of each antenna's noise.
struct Whitened {
  const Complex *h;
  const double *errors, *shares;
  double *scratch;  // for each antenna
  int subbands, rx, tx;
};

// Into the caller's arrays and scale. Returns whether all is finite.
RCFLOW_STAGE bool unwhiten(const Whitened w, double noise, Complex *h, double *err_var) {
  const double *shares = w.shares;
  double *factors = w.scratch;
  const Wide quiet = sum_of(w.rx, [&](int r) {
    factors[r] = shares[r] / (w.subbands * w.tx) * series(w.subbands * w.tx, [&](int i) {
                   return power_of(w.h[(i / w.tx * w.rx + r) * w.tx + i % w.tx]);
                 });
    return shares[r] > kNoisyShare ? Wide{} : Wide{factors[r], 1};
  });
  const double error = mean_of(w.subbands, [&](int k) { return w.errors[k]; });
  const double typical = quiet.im ? quiet.re / quiet.im + error : 1e300;
  const double usual_share = mean_of(w.rx, [&](int r) {
    const bool is_noisy = shares[r] > kNoisyShare;
    factors[r] =
        (is_noisy && factors[r] > typical ? typical / factors[r] : 1) * sqrt(shares[r] * noise);
    return is_noisy ? fmin(shares[r], typical / error) : shares[r];
  });
  const int faults = count_of(w.subbands * w.rx * w.tx, [&](int i) {
    return !is_finite(h[i] = narrowed(widened(w.h[i]) * factors[i / w.tx % w.rx]));
  });
  return !(faults + count_of(w.subbands, [&](int k) {
             return !isfinite(err_var[k] = w.errors[k] * usual_share * noise);
           }));
}
