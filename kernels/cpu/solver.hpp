// The solver loop, step for step as in runtime/reference.py.
#pragma once

#include "measurement.hpp"
#include "network.hpp"
#include "rcflow.h"
#include "schedule.hpp"

namespace rcflow {

struct Variances {
  double error, noise;  // in the caller's scale
};

class Solver {
 public:
  Solver(const Bundle &bundle, const Json &preset, const Geometry &geometry,
         const rcflow_options &options);
  Solver(const Solver &) = delete;
  Solver &operator=(const Solver &) = delete;

  // One item. A null noise_var is estimated.
  Variances estimate(const float *y, const double *noise_var, float *h);

  size_t y_floats() const { return size_t{2} * step_.x.rows * factors_.right.rows; }
  size_t h_floats() const { return size_t{2} * step_.x.rows * step_.x.columns; }

  uint64_t seed = 0;

 private:
  // The scalars that pass from step to step.
  struct State {
    double noise, level = 1, error = 1, err_var = 1;
  };

  void run_row(int index, const Measurement &measurement, State &state);
  void draw(int row);
  bool store(double amplitude, float *h) const;

  Workspace workspace_;
  Schedule schedule_;
  PilotFactors factors_;
  std::vector<int> rows_;
  Normaliser normaliser_;
  Network network_;
  float *gain_;
  StepArgs step_{};
};

}  // namespace rcflow
