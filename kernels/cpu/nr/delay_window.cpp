#include "nr/delay_window.hpp"

#include <numeric>

namespace rcflow::nr {

DelayWindow::DelayWindow(std::shared_ptr<LagPhases> phases, double shift)
    : powers(phases->grid),
      phases_(std::move(phases)),
      shift_(shift),
      points_(phases_->grid),
      correlations_(phases_->lags) {
  for (int lag = 0; lag < phases_->lags; ++lag)
    shared_phases_.push_back(turned(-0.5 * lag * shift_ / phases_->spacing));
}

void DelayWindow::correlate() {
  phases_->sum(points_.data(), powers.data(), count, correlations_.data());
  for (int lag = 0; lag < phases_->lags; ++lag)
    correlations_[lag] = wideband::times(correlations_[lag], shared_phases_[lag]);
}

double DelayWindow::power() const {
  return std::accumulate(powers.begin(), powers.begin() + count, 0.0);
}

double DelayWindow::mean_delay() const {
  double sum = 0;
  for (int path = 0; path < count; ++path) sum += powers[path] * delay(path);
  return sum / std::max(power(), wideband::kTiny);
}

double DelayWindow::tail() const {
  double sum = 0;
  for (int path = 0; path < count; ++path) sum += powers[path] * (points_[path] >= tail_point_);
  return sum;
}

std::pair<double, double> DelayWindow::strongest_path() const {
  const auto top = std::max_element(powers.begin(), powers.begin() + count) - powers.begin();
  double near = 0, moment = 0;
  for (int path = 0; path < count; ++path)
    if (std::abs(points_[path] - points_[top]) <= kPeakPoints)
      near += powers[path], moment += powers[path] * delay(path);
  return {near, moment / std::max(near, wideband::kTiny)};
}

void model_covariance(const Comb &comb, const DelayWindow *windows, const Complex *codes, int taps,
                      double weight, const Dense &out) {
  // It repeats from one tooth to the next, so only the first rows and columns are computed.
  const int tooth = comb.tooth();
  for (int n = 0; n < taps; ++n) {
    for (int m = 0; m < std::min(tooth, n + 1); ++m) {
      Complex sum = 0;
      for (int port = 0; port < comb.port_count(); ++port)
        sum +=
            wideband::times(codes[port * taps + n - m],
                            windows[port].correlation(2 * (comb.distance(n) - comb.distance(m))));
      sum = weight * sum + 1.0 * (n == m);
      for (int along = 0; n + along < taps; along += tooth) {
        wideband::set_entry(out, n + along, m + along, sum);
        wideband::set_entry(out, m + along, n + along, std::conj(sum));
      }
    }
  }
}

std::vector<Complex> shift_codes(const Comb &comb, int taps) {
  std::vector<Complex> codes;
  for (const double shift : comb.shifts)
    for (int n = 0; n < taps; ++n) codes.push_back(turned(n * shift));
  return codes;
}

}  // namespace rcflow::nr
