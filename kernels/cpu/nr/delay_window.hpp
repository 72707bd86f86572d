// One port's paths, and the correlation over frequency that they imply.
// DelayWindow in runtime/nr/delay_windows.py is the definition.
#pragma once

#include <utility>

#include "nr/lag_phases.hpp"
#include "nr/signal.hpp"

namespace rcflow::nr {

class DelayWindow {
 public:
  DelayWindow(std::shared_ptr<LagPhases> phases, double shift);

  void clear(double tail_point) { count = 0, tail_point_ = tail_point; }
  void add(int point, double power) { points_[count] = point, powers[count++] = power; }
  // Brings the correlations up to date, after a change to the paths.
  void correlate();

  // exp(-2 pi j lag delay) of one path, less the part that all paths share.
  Complex phase(int path, int lag) const { return phases_->at(points_[path], lag); }
  Complex shared_phase(int lag) const { return shared_phases_[lag]; }
  // The sum of the paths' powers times their phases.
  Complex correlation(int lag) const {
    return lag < 0 ? std::conj(correlations_[-lag]) : correlations_[lag];
  }

  double power() const;
  double mean_delay() const;
  double tail() const;
  std::pair<double, double> strongest_path() const;  // its power and its delay

  int count = 0;
  std::vector<double> powers;

  // Whether the comb, at the delays with no path, shows another level than the stated noise.
  bool contradicts_noise = false;

 private:
  double delay(int path) const {
    return (1.0 * points_[path] / phases_->grid + shift_) / phases_->spacing;
  }

  const std::shared_ptr<LagPhases> phases_;
  const double shift_;
  double tail_point_ = 0;
  std::vector<int> points_;
  std::vector<Complex> shared_phases_, correlations_;
};

// The covariance, times `weight`, that the windows imply on the comb's first `taps` tones, plus the
// identity. `codes` is [port][tone]: the phases of each port's cyclic shift.
void model_covariance(const Comb &comb, const DelayWindow *windows, const Complex *codes, int taps,
                      double weight, const Dense &out);

std::vector<Complex> shift_codes(const Comb &comb, int taps);

}  // namespace rcflow::nr
