// Takes the solver's place for the preset `fast` on wide DMRS allocations with few antennas.
// runtime/nr/delay_wiener.py is the definition.
#pragma once

#include "nr/signal.hpp"
#include "simd/nr_kernels.hpp"
#include "solver/wideband/solver.hpp"

namespace rcflow::nr {

// `preset` is null for the model's default.
bool replaces_solver(const Signal &signal, int antennas, const char *preset);

// For each slot, fill y and solve.
class DelayWiener {
 public:
  DelayWiener(Workspace &workspace, int antennas, int columns, int subbands);

  const wideband::Tensor &y() const { return y_; }
  // The estimate replaces y. The noise is above zero.
  wideband::Solution solve(double y_unit, StatedNoise stated);

 private:
  void rotate(const Entries<float> &rx, const Entries<float> &tx);
  void extend();
  void find_continuation();

  const BandKernels &kernels_;
  const NrKernels &nr_kernels_;
  const int size_;  // of the DFT
  const wideband::Tensor y_;
  const Rows<float> spare_;
  wideband::Eigenbasis rx_, tx_;
  const FftPlan first_plan_, second_plan_;
  const Planes twiddles_;
  const Rows<float> edges_;
  const wideband::Dense last_, continuation_, continued_;
  const wideband::DenseMemory covariance_, predictor_;
  float *const errors_, *const strengths_;
  std::vector<double> shares_, sorted_, fade_;
};

}  // namespace rcflow::nr
