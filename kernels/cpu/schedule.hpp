// A table of coefficients, one row for each step; runtime/schedule.py defines it.
#pragma once

#include <vector>

#include "bundle.hpp"

namespace rcflow {

struct Row {
  float time, time_tracked, extrapolation, correction, guard, noise_slack;
  float variance, variance_measured, variance_predicted, step, step_tracked;
  float damping, anchor, draw, latch, error_measured, error_predicted;
};

class Schedule {
 public:
  Schedule(const Bundle &bundle, const Json &preset);

  // Tracked steps past the third need a pilot direction each, or they amplify error.
  std::vector<int> rows_for_rank(int rank) const;
  bool distrusts_noise() const;
  bool calls_network(int row) const;
  // Interpolated for a noise variance in the solver's units.
  Row at(int row, double noise) const;

 private:
  const float *columns_at(size_t knot, int row) const;

  std::vector<float> snr_db_;
  Array table_;
};

}  // namespace rcflow
