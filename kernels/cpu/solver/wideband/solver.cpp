#include "solver/wideband/solver.hpp"

#include <numeric>

#include "solver/shared.hpp"
#include "solver/wideband/doubt.hpp"
#include "solver/wideband/whitening.hpp"

namespace rcflow::wideband {
namespace {

constexpr double kMostNoise = 1e200;  // relative to the peak of y; keeps the arithmetic finite

}  // namespace

Solver::Solver(Workspace &workspace, const Problem &problem)
    : kernels_(*workspace.kernels.band),
      problem_(problem),
      pilots_(problem.pilots),
      basis_(workspace, problem.band(), pilots_.period, problem.basis),
      loop_(workspace, problem, basis_),
      z_(subband_tensor(workspace, problem.rx.antennas(), pilots_.rank, pilots_.sounded())),
      fit_{subband_tensor(workspace, z_.rows, pilots_.ports, z_.length),
           workspace.floats(z_.stride)},
      components_(workspace.planes(int64_t{problem.pairs()} * problem.component_stride())),
      row_(workspace.planes(std::max(pilots_.ports, pilots_.count) * z_.stride)),
      other_row_(workspace.planes(pilots_.ports * z_.stride)),
      weights_(workspace.floats(std::max(z_.stride, problem.component_stride()))),
      shares_(z_.rows),
      sorted_(z_.rows) {
  if (z_.length < pilots_.subbands) interpolation_.emplace(workspace, problem);
  const int stride = subband_stride(pilots_.subbands);
  const Planes shared = workspace.planes(
      z_.rows * std::max(int64_t{pilots_.count} * z_.stride, int64_t{pilots_.ports} * stride));
  y_ = pilots_.right.is_identity() ? z_ : z_.in(shared, z_.rows, pilots_.count);
  start_ = {shared.re, shared.im, z_.rows, pilots_.ports, pilots_.subbands, stride};
}

NoiseEstimate Solver::estimate_noise() {
  return wideband::estimate_noise(
      problem_, y_, z_,
      {kernels_, basis_, loop_.receive_eigenbasis(), fit_.h.planes(), row_, components_});
}

// The tests of a stated variance that need no delay profile. They come before z is whitened.
bool Solver::shows_other_noise(double noise) {
  const int64_t spare = spare_samples(pilots_, y_);
  const bool has_spare = spare >= kEnoughSamples;
  if (!pilots_.vary() && !has_spare) return false;
  const double shown = estimate_noise().variance;
  // Where the pilots vary no delay is sure to be free, so there is only a bound.
  if (pilots_.vary() && shown * mismatch_limit(1.0 * z_.rows * pilots_.measurements()) <
                            noise * *std::min_element(shares_.begin(), shares_.end()))
    return true;
  // Spare pilots also show a phase that drifts from one to the next.
  double mean_share = 0;
  for (const double share : shares_) mean_share += share / z_.rows;
  return has_spare && shown > mismatch_limit(1.0 * spare) * noise * mean_share;
}

// Gives z white noise of unit variance, and returns the variance that it had.
double Solver::whiten(double y_unit, StatedNoise stated, double &reported, bool &is_bound) {
  const auto stored = [&](double variance) {
    return std::min(variance / y_unit / y_unit, kMostNoise);
  };
  double noise;
  if (stated.count) {
    std::copy_n(stated.variances, stated.count, sorted_.begin());
    noise = stored(median(sorted_, stated.count)), reported = stated.variances[0];
  } else {
    const NoiseEstimate found = estimate_noise();
    noise = found.variance, is_bound = found.is_bound, reported = noise * y_unit * y_unit;
  }
  const double least = kNoiseFloor * energy(kernels_, z_) / z_.signals() / z_.length;
  tests_noise_ = stated.count && noise > least;
  noise = std::max(noise, least);
  is_bound &= noise > 0;  // silence leaves nothing to lower it from
  has_shares_ = noise > 0 && stated.count > 1;
  std::fill(shares_.begin(), shares_.end(), 1);
  if (has_shares_) {
    double sum = 0, weights = 0;
    for (int row = 0; row < z_.rows; ++row) {
      shares_[row] = noise_share(std::max(stored(stated.variances[row]), least), noise);
      sum += stated.variances[row] / std::max(shares_[row], 1.0);
      weights += 1 / std::max(shares_[row], 1.0);
    }
    reported = sum / weights;
  }
  is_misstated_ = tests_noise_ && shows_other_noise(noise);
  for (int row = 0; noise > 0 && row < z_.rows; ++row)
    scale(kernels_, z_.row(row), static_cast<float>(1 / std::sqrt(noise * shares_[row])),
          z_.row(row));
  return noise;
}

Solution Solver::solve(double y_unit, StatedNoise stated) {
  if (y_.re != z_.re) pilots_.right.apply(y_, z_);
  const FrontEnd front_end = inspect_front_end(kernels_, y_);
  double reported = 0;
  bool is_bound = false;
  const double noise = whiten(y_unit, stated, reported, is_bound);
  clear_padding(fit_.h);

  int steps = static_cast<int>(problem_.schedule.steps.size());
  if (!problem_.is_direct() && !is_bound)
    steps = problem_.schedule.steps_at(
        energy(kernels_, z_) / static_cast<double>(z_.rows * pilots_.measurements()) - 1);
  if (pilots_.vary()) {
    fit_subbands(steps, is_bound);
  } else {
    basis_.for_each_segment(z_, [&] { fit_segment(steps); });
  }
  noise_ = loop_.noise();
  const double missing =
      std::max(missing_power(kernels_, pilots_, fit_.h, row_) - mean_error(), 0.0);
  const bool suspect =
      noise > kLeastSpreadingNoise * front_end.clipped_at ||
      (noise > 0 && is_suspect(stated.count, front_end.offset / noise, mean_error() + missing));
  const Fit fit = interpolation_ ? interpolation_->finish(fit_) : fit_;
  for (int k = 0; k < fit.h.length; ++k) fit.errors[k] += static_cast<float>(missing);
  return {fit, std::sqrt(noise) * y_unit / pilots_.scale, reported * noise_, noise > 0 ? steps : 0,
          suspect};
}

bool Solver::is_suspect(bool noise_is_stated, double offset, double error) const {
  if (is_misstated_ || offset > kMostNoiseMismatch * error) return true;
  if (!noise_is_stated)
    return found_nothing(energy(kernels_, fit_.h) / fit_.h.signals() / z_.length, error);
  const bool can_be_high = !problem_.band().has_gaps();  // gaps spread the paths over all delays
  return tests_noise_ && !pilots_.vary() &&
         contradicts_noise(basis_.plateau(), z_.length, z_.signals(), can_be_high);
}

// The same pilots on every subband commute with the delay basis, which is then found once.
void Solver::fit_segment(int steps) {
  const BandTransform &transform = basis_.transform();
  const Tensor inside = transform.analyse(z_, components_);
  const double gain = basis_.outside_gain(z_, inside);
  const Tensor estimate = loop_.run(inside, steps, false);
  transform.spread(loop_.errors(), fit_.errors);
  gain > 0 ? add_outside(inside, estimate, gain) : transform.synthesise(estimate, fit_.h);
  if (interpolation_) interpolation_->fill(basis_, fit_, 1, components_);
}

// Synthesises the estimate, plus the linear one for a white channel of the power left outside.
void Solver::add_outside(const Tensor &inside, const Tensor &estimate, double gain) {
  const double power = gain / (1 - gain);
  const auto kept = [&](int r) { return 1 / (power * std::pow(pilots_.singular_at(r, 0), 2) + 1); };
  const auto weighed = [&](const Tensor &row, double sign) {
    const Tensor out = row.in(row_);
    for (int r = 0; r < row.columns; ++r)
      scale(kernels_, row.in(row.signal(r), 1, 1),
            static_cast<float>(sign * power * pilots_.singular_at(r, 0) * kept(r)),
            out.in(out.signal(r), 1, 1));
    return out;
  };
  const Segment &segment = basis_.segment();
  for (int row = 0; row < z_.rows; ++row)
    pilots_.backward.apply(weighed(inside.row(row), -1), estimate.row(row), true);
  basis_.transform().synthesise(estimate, fit_.h);
  const Tensor linear = z_.in(other_row_, 1, pilots_.ports);
  for (int row = 0; row < z_.rows; ++row) {
    pilots_.backward.apply(weighed(z_.row(row), 1), linear);
    add_on(segment, 1, linear, fit_.h.row(row));
  }

  double missed = power * (1 - pilots_.seen);
  for (int r = 0; r < pilots_.rank; ++r) missed += power * kept(r) / pilots_.ports;
  float *leverage = row_.re;
  std::fill_n(weights_, basis_.size(), 1.0f);
  basis_.transform().spread(weights_, leverage);
  for (int k = segment.first; k < segment.first + segment.count; ++k)
    fit_.errors[k] += static_cast<float>(missed) * std::max(1 - leverage[k], 0.0f);
}

void Solver::fit_subbands(int steps, bool noise_is_bound) {
  copy(loop_.run(z_, steps, noise_is_bound), fit_.h);
  // A subband whose own pilots are weaker, or fewer, is known less well.
  const double error = sum_of(loop_.errors(), z_.length) / z_.length;
  for (int k = 0; k < z_.length; ++k) {
    double removed = 0;
    for (int r = 0; r < pilots_.rank; ++r) {
      const double seen = error * std::pow(pilots_.singular_at(r, k), 2);
      removed += seen / (seen + loop_.noise());
    }
    weights_[k] = static_cast<float>(1 - removed / pilots_.ports + kNoiseFloor);
  }
  const double mean_kept = sum_of(weights_, z_.length) / z_.length, unit = loop_.basis_unit();
  // An alias is as far from its path as another path would be.
  for (int k = 0; k < z_.length; ++k)
    fit_.errors[k] = static_cast<float>(loop_.errors()[k] * weights_[k] / mean_kept +
                                        2 * loop_.aliased()[k] * unit);
  if (interpolation_)
    basis_.for_each_segment(loop_.whitened(),
                            [&] { interpolation_->fill(basis_, fit_, unit, components_); });
}

bool Solver::blend(const Solution &solution) {
  const Tensor &h = solution.fit.h, sounded = z_.in(row_, 1, pilots_.ports);
  const Tensor predicted = z_.row(0).in(other_row_);
  const int32_t *positions = pilots_.positions.data();
  const Rows<float> starts = signals_of(start_), estimates = signals_of(h);
  Complex overlap = 0;
  double predicted_energy = 0, received = 0;
  for (int row = 0; row < z_.rows; ++row) {
    scale(kernels_, start_.row(row), static_cast<float>(1 / std::sqrt(shares_[row])),
          start_.row(row));
    for (int port = 0; port < pilots_.ports; ++port)
      for (int k = 0; k < z_.length; ++k)
        set_entry(signals_of(sounded), port, k,
                  entry(starts, row * pilots_.ports + port, positions[k]));
    pilots_.forward.apply(sounded, predicted);
    for (int r = 0; r < pilots_.rank; ++r) {
      for (int k = 0; k < z_.length; ++k) {
        const Complex own = entry(signals_of(predicted), r, k);
        const Complex measured = entry(signals_of(z_.row(row)), r, k);
        overlap += times(std::conj(own), measured);
        predicted_energy += squared(own), received += squared(measured);
      }
    }
  }
  const auto count = static_cast<double>(z_.rows * pilots_.measurements());
  const double explained = predicted_energy > 0 ? squared(overlap) / predicted_energy / count : 0;
  received /= count;
  if (!start_fits(explained, received, noise_)) return false;

  // One complex gain takes up the change of scale, and the phase that all rays share.
  const Complex gain = overlap / predicted_energy;
  double distance = 0, own = 0;
  for (int signal = 0; signal < h.signals(); ++signal) {
    for (int k = 0; k < h.length; ++k)
      set_entry(starts, signal, k,
                times(entry(starts, signal, k), gain) - entry(estimates, signal, k));
    for (int k = 0; k < z_.length; ++k) distance += squared(entry(starts, signal, positions[k]));
  }
  distance = distance / h.signals() / z_.length + kNoiseFloor;
  for (int k = 0; k < z_.length; ++k) own += solution.fit.errors[positions[k]] / (1.0 * z_.length);
  const double theirs = std::max(received - explained - noise_ * (1 - 1 / std::sqrt(count)), 0.0);
  const double weight =
      std::clamp((own - theirs + distance) / (2 * distance), 0.0, kMostStartWeight);
  const double left = std::max(1 - weight * weight * distance / own, 1 - kMostStartWeight);
  add(h, static_cast<float>(weight), start_, h);
  for (int k = 0; k < h.length; ++k) solution.fit.errors[k] *= static_cast<float>(left);
  return true;
}

void Solver::finish(const Solution &solution) {
  if (has_shares_) unwhiten(kernels_, solution.fit.h, solution.fit.errors, shares_, sorted_);
}

}  // namespace rcflow::wideband
