#include "measurement.hpp"

#include <algorithm>
#include <cmath>
#include <complex>
#include <numeric>

#include "error.hpp"
#include "impulses.hpp"

namespace rcflow {
namespace {

constexpr int kEnoughSamples = 16;
constexpr double kQuarterOffset = 1.27;

// One factor of an entry of the beam matrix, whose rows have unit norm.
std::complex<double> tapered_beam(int beam, int antenna, int antennas) {
  const double taper = std::sin(kPi * (antenna + 0.5) / antennas);
  return std::polar(taper / std::sqrt(std::max(antennas / 2.0, 1.0)),
                    -2 * kPi * beam * antenna / antennas);
}

}  // namespace

Normaliser::Normaliser(const PilotFactors &factors, const Geometry &geometry, double channel_power,
                       Workspace &workspace)
    : z(workspace.matrix(geometry.rx(), factors.rank())),
      kernels_(workspace.kernels),
      factors_(factors),
      channel_power_(channel_power),
      y_(workspace.matrix(z.rows, factors.right.rows)),
      explained_(workspace.matrix(z.rows, y_.columns)),
      beams_(workspace.matrix(z.rows, z.rows)),
      beamformed_(workspace.matrix(z.rows, z.columns)),
      beam_energy_(z.rows) {
  const int columns = geometry.rx_axes().back(), rows = z.rows / columns;
  for (int beam = 0; beam < z.rows; ++beam) {
    for (int antenna = 0; antenna < z.rows; ++antenna) {
      const auto weight = tapered_beam(beam / columns, antenna / columns, rows) *
                          tapered_beam(beam % columns, antenna % columns, columns);
      beams_.re[beam * beams_.stride + antenna] = static_cast<float>(weight.real());
      beams_.im[beam * beams_.stride + antenna] = static_cast<float>(weight.imag());
    }
  }
}

Measurement Normaliser::normalise(const float *y, const double *noise_var, bool blanks_impulses) {
  require_argument(!noise_var || (*noise_var >= 0 && std::isfinite(*noise_var)),
                   "noise_var: expected finite values of 0 or more");
  const double y_unit = load(y);
  const float added = blanks_impulses ? blank_impulses(y_, explained_.re) : 0;
  kernels_.multiply(y_, factors_.right, z);

  Measurement result{};
  if (noise_var) {
    result.noise_var = *noise_var;
  } else {
    result.noise_is_bound = z.rows * (y_.columns - z.columns) < kEnoughSamples;
    result.noise_var =
        y_unit * y_unit * (result.noise_is_bound ? noise_in_quiet_beams() : noise_outside_pilots());
  }

  const double entries = z.rows * z.columns, z_unit = y_unit / factors_.scale;
  const double noise = result.noise_var / (factors_.scale * factors_.scale) +
                       (noise_var ? added * z_unit * z_unit : 0);
  const double received = kernels_.energy(z) * z_unit * z_unit / entries;
  const double power =
      channel_power_ > 0 ? channel_power_ : std::max(received - noise, noise / std::sqrt(entries));
  const double divisor = power > 0 ? power : 1;
  const auto factor = static_cast<float>(z_unit / std::sqrt(divisor));
  for (int i = 0; i < z.rows * z.stride; ++i) z.re[i] *= factor, z.im[i] *= factor;
  result.noise = std::max(noise / divisor, kNoiseFloor);
  result.amplitude = std::sqrt(power);
  return result;
}

// Divides y by a power of two near its peak, so that squares fit single precision; returns that.
double Normaliser::load(const float *y) {
  uint32_t peak = 0;
  for (int i = 0; i < 2 * y_.rows * y_.columns; ++i) {
    uint32_t bits;
    std::memcpy(&bits, y + i, sizeof bits);
    peak = std::max(peak, bits & 0x7FFFFFFFu);
  }
  require_argument(peak < 0x7F800000u, "y: expected finite values, got NaN or infinity");
  const int exponent = std::clamp(static_cast<int>(peak >> 23) - 127, -126, 126);
  const float factor = std::ldexp(1.0f, -exponent);
  for (int row = 0; row < y_.rows; ++row, y += 2 * y_.columns) {
    float *re = y_.re + row * y_.stride, *im = y_.im + row * y_.stride;
    for (int i = 0; i < y_.columns; ++i) re[i] = y[2 * i] * factor, im[i] = y[2 * i + 1] * factor;
  }
  return std::ldexp(1.0, exponent);
}

double Normaliser::noise_outside_pilots() {
  kernels_.multiply(z, factors_.right_adjoint, explained_);
  for (int i = 0; i < y_.rows * y_.stride; ++i)
    explained_.re[i] -= y_.re[i], explained_.im[i] -= y_.im[i];
  return static_cast<double>(kernels_.energy(explained_)) / (z.rows * (y_.columns - z.columns));
}

double Normaliser::noise_in_quiet_beams() {
  kernels_.multiply(beams_, z, beamformed_);
  for (int row = 0, at = 0; row < z.rows; ++row, at += z.stride)
    beam_energy_[row] =
        kernels_.energy({beamformed_.re + at, beamformed_.im + at, 1, z.columns, z.stride});
  const int quiet = std::max(1, z.rows / 4);
  std::sort(beam_energy_.begin(), beam_energy_.end());
  const double energy = std::accumulate(beam_energy_.begin(), beam_energy_.begin() + quiet, 0.0);
  return energy / (quiet * z.columns) / std::max(1 - kQuarterOffset / std::sqrt(z.columns), 0.5);
}

}  // namespace rcflow
