// Antennas with unequal noise. runtime/solver/wideband/whitening.py is the definition.
#pragma once

#include <vector>

#include "solver/wideband/algebra/tensor.hpp"
#include "solver/wideband/constants.hpp"

namespace rcflow::wideband {

// The upper one. It changes the order of the values.
inline double median(std::vector<double> &values, int count) {
  std::nth_element(values.begin(), values.begin() + count / 2, values.begin() + count);
  return values[count / 2];
}

inline double noise_share(double variance, double typical) {
  return std::clamp(variance / typical, kLeastNoiseShare, kMostNoiseShare);
}

// Undoing the whitening amplifies a noisy antenna's error, so its estimate is held down.
// `powers` is scratch, for each antenna.
inline void unwhiten(const BandKernels &kernels, const Tensor &h, float *errors,
                     const std::vector<double> &shares, std::vector<double> &powers) {
  const double error = sum_of(errors, h.length) / h.length;
  double typical = 0, quiet = 0, error_factor = 0;
  for (int row = 0; row < h.rows; ++row) {
    powers[row] = energy(kernels, h.row(row)) / h.columns / h.length * shares[row];
    if (shares[row] <= kNoisyShare) typical += powers[row], ++quiet;
  }
  typical = typical / quiet + error;  // the median antenna is quiet
  for (int row = 0; row < h.rows; ++row) {
    const bool is_noisy = shares[row] > kNoisyShare;
    const double gain = is_noisy && powers[row] > typical ? typical / powers[row] : 1;
    scale(kernels, h.row(row), static_cast<float>(gain * std::sqrt(shares[row])), h.row(row));
    // No antenna's error passes the power of a channel.
    error_factor += (is_noisy ? std::min(shares[row], typical / error) : shares[row]) / h.rows;
  }
  for (int k = 0; k < h.length; ++k) errors[k] *= static_cast<float>(error_factor);
}

}  // namespace rcflow::wideband
