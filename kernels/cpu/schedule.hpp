// A table of coefficients, one row for each step; runtime/schedule.py defines it.
#pragma once

#include <vector>

#include "bundle.hpp"

namespace rcflow {

struct Row {
  float time, time_tracked, extrapolation, correction, guard;
  float variance, variance_measured, variance_predicted, step, step_tracked;
  float damping, anchor, draw, latch, error_measured, error_predicted;
};

class Schedule {
 public:
  Schedule(const Bundle &bundle, const Json &preset);

  int rows() const { return table_.shape[1]; }
  bool calls_network(int row) const { return calls_network_[row]; }
  // Interpolated for a noise variance in the solver's units.
  Row at(int row, double noise) const;

 private:
  const float *entry(size_t knot, int row) const;

  std::vector<float> snr_db_;
  Array table_;
  std::vector<bool> calls_network_;
};

}  // namespace rcflow
