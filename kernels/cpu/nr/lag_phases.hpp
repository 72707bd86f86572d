// The phases of delays on a grid, at each lag between two places. Lags are counted in halves of a
// subcarrier, as subbands are centred between two.
#pragma once

#include "solver/wideband/algebra/dense.hpp"

namespace rcflow::nr {

using wideband::Complex, wideband::Dense, wideband::DenseMemory;

inline Complex turned(double turns) { return std::polar(1.0, 2 * kPi * turns); }

class LagPhases {
 public:
  // For `points` delays over the range of a comb with this spacing, and lags under `lag_count`.
  LagPhases(Workspace &workspace, int points, int comb_spacing, int lag_count);

  // exp(-2 pi j lag delay)
  Complex at(int point, int lag) const { return turns_[wrapped(lag * point)]; }
  // For each lag, the sum of the powers times their phases. The points span less than the grid.
  void sum(const int *points, const double *powers, int count, Complex *sums);

  const int grid, spacing, lags;

 private:
  int wrapped(int turn) const {
    const int size = static_cast<int>(turns_.size());
    return turn % size + (turn % size < 0 ? size : 0);
  }

  const BandKernels &kernels_;
  const int half_;  // a row holds the real parts for all lags, and from here the imaginary ones
  std::vector<Complex> turns_;
  const Dense phases_, powers_, partial_sums_;
};

}  // namespace rcflow::nr
