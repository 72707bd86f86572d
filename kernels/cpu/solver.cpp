#include "solver.hpp"

#include <algorithm>
#include <cmath>

#include "error.hpp"

namespace rcflow {
namespace {

constexpr double kMinTime = 1e-5, kMinVariance = 1e-14;
constexpr double kMinNoiseShare = 0.25;

// Unlike std::clamp, defined for bounds in any order.
double clip(double value, double low, double high) { return std::min(std::max(value, low), high); }

uint64_t splitmix64(uint64_t seed, uint64_t position) {
  uint64_t bits = seed + position * 0x9E3779B97F4A7C15u;
  bits = (bits ^ (bits >> 30)) * 0xBF58476D1CE4E5B9u;
  bits = (bits ^ (bits >> 27)) * 0x94D049BB133111EBu;
  return bits ^ (bits >> 31);
}

}  // namespace

Solver::Solver(const Bundle &bundle, const Json &preset, const Geometry &geometry,
               const rcflow_options &options)
    : workspace_(select_kernels()),
      schedule_(bundle, preset),
      factors_(options.pilots, geometry.tx(), static_cast<int>(options.pilot_count), workspace_),
      rows_(schedule_.rows_for_rank(factors_.rank())),
      normaliser_(factors_, geometry, options.channel_power, workspace_),
      network_(bundle, bundle.manifest()["networks"][preset["network"].string()], geometry,
               workspace_),
      gain_(workspace_.floats(factors_.rank())) {
  step_.x = network_.x, step_.correction = network_.correction, step_.z = normaliser_.z;
  step_.forward = factors_.forward, step_.backward = factors_.backward, step_.gain = gain_;
  for (Matrix *matrix : {&step_.mean, &step_.last_mean, &step_.anchor, &step_.draws})
    *matrix = workspace_.matrix(geometry.rx(), geometry.tx());
  for (Matrix *matrix : {&step_.residual, &step_.last_residual, &step_.weighted})
    *matrix = workspace_.matrix(geometry.rx(), factors_.rank());
}

Variances Solver::estimate(const float *y, const double *noise_var, float *h) {
  const Measurement measurement = normaliser_.normalise(y, noise_var, schedule_.distrusts_noise());
  for (const Matrix &matrix : {step_.x, step_.last_mean, step_.anchor, step_.correction})
    clear(matrix);
  copy(step_.z, step_.last_residual);

  State state{measurement.noise};
  for (const int row : rows_) run_row(row, measurement, state);

  const double err_var = state.err_var * measurement.amplitude * measurement.amplitude;
  require_argument(store(measurement.amplitude, h) && std::isfinite(err_var),
                   "y: the estimate overflowed; check the scales of y, pilots, noise_var and "
                   "channel_power");
  const double refinement = measurement.noise_is_bound ? state.noise / measurement.noise : 1;
  return {err_var, measurement.noise_var * refinement};
}

void Solver::run_row(int index, const Measurement &measurement, State &state) {
  const Kernels &kernels = workspace_.kernels;
  const Row row = schedule_.at(index, measurement.noise);
  const bool calls_network = schedule_.calls_network(index);
  if (row.latch != 0) copy(step_.x, step_.anchor);
  if (calls_network)
    state.error = network_.denoise(std::max(row.time + row.time_tracked * state.level, kMinTime));
  step_.estimate = calls_network ? network_.estimate : step_.x;
  step_.extrapolation = row.extrapolation;
  step_.correction_weight = calls_network ? row.correction : 0;

  const double entries = step_.z.rows * step_.z.columns;
  const ResidualSums sums = kernels.measure(step_);
  const double best = sums.last_change / (sums.change_change + entries * kMinVariance);
  step_.retreat = static_cast<float>(row.guard * (1 - std::clamp(best, 0.0, 1.0)));
  const double power = kernels.settle(step_) / entries;

  const double stated = measurement.noise, slack = 1 + row.noise_slack;
  if (!measurement.noise_is_bound) {
    state.noise = clip(clip(stated, power - state.error, power), stated / slack, stated * slack);
  } else if (calls_network && row.step_tracked != 0) {
    const double unexplained = std::max(power - state.error, kMinNoiseShare * power);
    state.noise = clip(unexplained, kNoiseFloor, stated);
  }
  const double noise = state.noise, excess = std::max(power - noise, 0.0);
  const double w =
      std::max(row.variance + row.variance_measured * excess + row.variance_predicted * state.error,
               kMinVariance);

  const int tx_antennas = step_.x.columns;
  double gained = 0, kept = tx_antennas - factors_.rank();
  for (const double s : factors_.singular) {
    const double inverse = 1 / (w * s * s + noise);
    gained += w * s * s * inverse, kept += noise * inverse;
  }
  gained /= tx_antennas, kept /= tx_antennas;
  const double step = row.step + row.step_tracked * kept / gained;
  for (int i = 0; i < factors_.rank(); ++i) {
    const double s = factors_.singular[i];
    gain_[i] = static_cast<float>(step * w * s / (w * s * s + noise));
  }

  if (row.draw != 0) draw(index);
  step_.damping = row.damping, step_.anchor_weight = row.anchor, step_.draw_weight = row.draw;
  kernels.project_rectify(step_);
  state.level = (1 - row.damping) * std::sqrt(w * kept / gained) + row.damping * state.level;
  state.err_var = kept * (row.error_measured * excess + row.error_predicted * state.error);
}

void Solver::draw(int row) {
  const Matrix &draws = step_.draws;
  uint64_t position = static_cast<uint64_t>(row) * draws.rows * draws.columns;
  for (int i = 0; i < draws.rows; ++i) {
    for (int at = i * draws.stride; at < i * draws.stride + draws.columns; ++at) {
      const uint64_t bits = splitmix64(seed, ++position);
      const double radius =
          std::sqrt(-std::log((static_cast<uint32_t>(bits >> 32) + 0.5) / 0x1p32));
      const double angle = 2 * kPi * static_cast<uint32_t>(bits) / 0x1p32;
      draws.re[at] = static_cast<float>(radius * std::cos(angle));
      draws.im[at] = static_cast<float>(radius * std::sin(angle));
    }
  }
}

// Returns whether every entry is finite.
bool Solver::store(double amplitude, float *h) const {
  const Matrix &x = step_.x;
  const auto factor = static_cast<float>(amplitude);
  int faults = 0;
  for (int row = 0; row < x.rows; ++row, h += 2 * x.columns) {
    const float *re = x.re + row * x.stride, *im = x.im + row * x.stride;
    for (int i = 0; i < x.columns; ++i) h[2 * i] = re[i] * factor, h[2 * i + 1] = im[i] * factor;
    for (int i = 0; i < 2 * x.columns; ++i) faults += !std::isfinite(h[i]);
  }
  return faults == 0;
}

}  // namespace rcflow
