// Observations brought to the solver's units, as runtime/measurement.py and noise.py do it.
#pragma once

#include <vector>

#include "pilots.hpp"

namespace rcflow {

// Single-precision data is never cleaner than this, whatever variance is stated.
constexpr double kNoiseFloor = 1e-12;

struct Measurement {
  double noise;         // in the solver's units
  bool noise_is_bound;  // an upper estimate, for the solver to refine
  double noise_var;     // in the caller's
  double amplitude;     // times the solver's channel is the caller's
};

class Normaliser {
 public:
  Normaliser(const PilotFactors &factors, const Geometry &geometry, double channel_power,
             Workspace &workspace);

  // Fills `z`. A null noise_var is estimated.
  Measurement normalise(const float *y, const double *noise_var, bool blanks_impulses);

  const Matrix z;

 private:
  double load(const float *y);
  double noise_outside_pilots();
  double noise_in_quiet_beams();

  const Kernels &kernels_;
  const PilotFactors &factors_;
  const double channel_power_;
  const Matrix y_, explained_, beams_, beamformed_;
  std::vector<float> beam_energy_;
};

}  // namespace rcflow
