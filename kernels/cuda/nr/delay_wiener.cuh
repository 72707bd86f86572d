// runtime/nr/delay_wiener.py. It reads and writes the solver's arrays, in the solver's place.
#pragma once

#include "nr/plan.cuh"
#include "wideband/antenna_bases.cuh"
#include "wideband/delay_profile.cuh"
#include "wideband/whitening.cuh"

// Fills `continuation [order][extension]`. edge(e, n) is sample n of edge e.
template <class Edge>
__device__ void find_continuation(const WienerWork &w, int edges, Edge edge) {
  constexpr int kOrder = kPredictorOrder, kSide = kOrder + 1;
  Wide *one_way = w.square.vectors, *matrix = w.square.matrix, *predictor = w.square.rotations;
  each(kSide, kSide, [&](int i, int j) {
    one_way[i * kSide + j] = series(edges * kPredictorWindows, [&](int at) {
      const int e = at / kPredictorWindows, n = at % kPredictorWindows;
      return widened(edge(e, n + i) * conjugate(edge(e, n + j)));
    });
  });
  const auto both_ways = [&](int i, int j) {
    return one_way[i * kSide + j] + one_way[(kOrder - j) * kSide + kOrder - i];
  };
  each(kOrder, kOrder, [&](int i, int j) {
    const double loading = i == j ? kPredictorLoading * both_ways(0, 0).re + 1 : 0;
    matrix[i * kOrder + j] = both_ways(i, j) + Wide{loading, 0};
    if (!j) predictor[i] = both_ways(i, kOrder);
  });
  solve_in_place(matrix, kOrder, predictor, 1);
  each(kOrder, [&](int i) {
    Wide *response = w.continuation + i * kExtension;
    for (int step = 0; step < kExtension; ++step) {
      response[step] = series(kOrder, [&](int j) {
        const int before = step + j - kOrder;
        const Wide value = before < 0 ? Wide{double(step + j == i), 0} : response[before];
        return value * conjugate(predictor[j]);
      });
    }
  });
}

// `x [delays][signals]` holds the band. This fills in the rest.
RCFLOW_STAGE void extend_band(const WienerWork &w, Complex *x, int subbands, int signals) {
  constexpr int kLength = kPredictorWindows + kPredictorOrder;
  const auto edge = [&](int e, int n) {
    return e < signals ? x[(subbands - kLength + n) * signals + e]
                       : conjugate(x[(kLength - 1 - n) * signals + e - signals]);
  };
  find_continuation(w, 2 * signals, edge);
  each((w.delays - subbands) * signals, [&](int i) { x[subbands * signals + i] = {}; });
  each(2 * signals, kExtension, [&](int e, int step) {
    const Wide predicted = series(kPredictorOrder, [&](int i) {
      return widened(edge(e, kPredictorWindows + i)) * w.continuation[i * kExtension + step];
    });
    const double most =
        kMostPredictedShare * series(kLength, [&](int n) { return power_of(edge(e, n)); }) + 1;
    const double fade = square(cospi(0.5 * (step + 1) / (kExtension + 1)));
    const Complex value =
        narrowed(predicted * (fade * sqrt(most / fmax(power_of(predicted), most))));
    if (e < signals) x[(subbands + step) * signals + e] = value;
    if (e >= signals) x[(w.delays - 1 - step) * signals + e - signals] = conjugate(value);
  });
}

// to = conj(the inverse DFT of `from`) * factor. Doing that twice gives the input back.
RCFLOW_STAGE void reflect(const WienerWork &w, Complex *from, Complex *to, int signals,
                          float factor) {
  inverse_fft(w.turns, w.delays, from, w.delays, signals);
  each(w.delays, signals, [&](int delay, int i) {
    to[delay * signals + i] = conjugate(from[bit_reversed(delay, w.delays) * signals + i]) * factor;
  });
}

// Applies the gains to `x [delays][signals]`, and returns the error.
RCFLOW_STAGE double shrink(const WienerWork &w, Complex *x, int subbands, int signals) {
  const auto power = [&](int delay, int i) { return power_of(x[delay * signals + i]) / subbands; };
  const auto smoothed = [&](int delay) {
    return series(
               kSmoothedDelays,
               [&](int i) { return w.sums[(delay + i - kSmoothedDelays / 2) & (w.delays - 1)]; }) /
           kSmoothedDelays;
  };
  each(w.delays,
       [&](int d) { w.sums[d] = series(signals, [&](int i) { return power(d, i); }) / signals; });
  each(w.delays,
       [&](int d) { w.profile[d] = fmax(1 - 1 / fmax(smoothed(d), 1.0), kLeastDelayWeight); });
  const double total = sum_of(signals, [&](int i) {
    const double sum = series(w.delays, [&](int d) { return w.profile[d] * (power(d, i) - 1); });
    return w.strengths[i] = fmax(sum, kLeastStrength);
  });
  const double squares = sum_of(signals, [&](int i) { return square(w.strengths[i] /= total); });
  const double least = 1 + kProfileMargin * sqrt(squares);
  each(w.delays, [&](int d) {
    w.sums[d] =
        series(signals, [&](int i) { return w.strengths[i] * (power(d, i) - least); }) / squares;
  });
  each(w.delays, [&](int d) { w.profile[d] = fmax(smoothed(d), 0.0); });
  const Wide errors = sum_of(w.delays * signals, [&](int at) {
    const double own = power(at / signals, at % signals);
    const double variance =
        fmax(w.profile[at / signals] * w.strengths[at % signals], own - kOutlierPower);
    const double missed = 1 / (variance + 1), gain = variance * missed;
    x[at] = x[at] * float(gain);
    return Wide{gain, square(missed) * (own - 1) + square(gain)};
  });
  return fmax(fmax(errors.re, errors.im) / signals, 1.0) / w.delays;
}

RCFLOW_STAGE void delay_wiener(const GridPlan &p) {
  const WienerWork &w = p.wiener[blockIdx.x];
  const BandCall &call = *p.solver;
  const int columns = p.occasions * p.ports, signals = p.rx * columns, size = p.subbands * signals;
  const double *variances = call.noise_var + blockIdx.x * call.noise_count;
  const double noise = median_of(variances, call.noise_count);
  each(p.rx, [&](int r) { w.shares[r] = noise_share(variances[r % call.noise_count], noise); });
  Complex *x = w.first, *spare = w.second;
  each(size, [&](int i) {
    x[i] = call.y[blockIdx.x * size + i] * float(1 / sqrt(noise * w.shares[i / columns % p.rx]));
  });
  const Axis rx_axis{p.subbands, columns}, tx_axis{p.subbands * p.rx, 1};
  const AntennaBasis rx{w.rx_vectors, nullptr, nullptr, p.rx, p.rx, 0};
  const AntennaBasis tx{w.tx_vectors, nullptr, nullptr, columns, columns, 0};
  find_eigenbasis(w.square, p.rx, rx_axis, x, w.rx_vectors);
  find_eigenbasis(w.square, columns, tx_axis, x, w.tx_vectors);
  analyse(rx, rx_axis, x, spare), analyse(tx, tx_axis, spare, x);
  extend_band(w, x, p.subbands, signals);
  reflect(w, x, spare, signals, 1);
  const double error = shrink(w, spare, p.subbands, signals);
  reflect(w, spare, x, signals, 1.0f / w.delays);
  synthesise(tx, tx_axis, x, spare), synthesise(rx, rx_axis, spare, x);
  each(p.subbands, [&](int k) { w.sums[k] = error; });
  const bool stays_finite =
      unwhiten({x, w.sums, w.shares, w.square.values, p.subbands, p.rx, columns}, noise,
               call.h + blockIdx.x * size, call.err_var + blockIdx.x * p.subbands);
  once([&] { call.results[blockIdx.x] = {noise, stays_finite ? kOk : kOverflow, 0, 0, 0}; });
}
