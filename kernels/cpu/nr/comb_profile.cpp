#include "nr/comb_profile.hpp"

#include <numeric>

#include "solver/wideband/doubt.hpp"
#include "solver/wideband/noise.hpp"

namespace rcflow::nr {
namespace {

using namespace wideband;

constexpr int kMostPorts = 12;  // on one comb

std::vector<int32_t> counting_to(int count) {
  std::vector<int32_t> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 0);
  return numbers;
}

// Whole points keep the windows the same, whatever the rounding.
int point_at(double place) { return static_cast<int>(std::ceil(place - 1e-6)); }

}  // namespace

CombProfile::CombProfile(Workspace &workspace, const Comb &comb, int signals, int longest_lag)
    : kernels_(*workspace.kernels.band),
      comb_(comb),
      signals_(signals),
      piece_count_((comb.tones / comb.tooth() + kPieceTones - 1) / kPieceTones),
      sampled_(std::min(signals, kMostPieces / piece_count_)),
      sharpened_(comb.tones <= kMostSharpenedTones ? comb.tones : 0),
      pieces_(subband_tensor(workspace, piece_count_, sampled_,
                             comb.tones / comb.tooth() / piece_count_)),
      positions_(counting_to(pieces_.length)),
      profile_(workspace, {positions_.data(), 0, pieces_.length}),
      grid_(2 * grid_size(pieces_.length)),
      powers_(grid_),
      codes_(shift_codes(comb, sharpened_)),
      seen_(comb.distance(sharpened_)),
      expected_(seen_.size()),
      factor_(workspace, sharpened_, sharpened_),
      solved_(workspace, sharpened_, sampled_ + sharpened_),
      conjugates_(workspace, sampled_, sharpened_),
      gram_(workspace, sharpened_, sharpened_) {
  longest_lag = std::max(longest_lag, 2 * comb.distance(sharpened_));
  const auto phases = std::make_shared<LagPhases>(workspace, grid_, comb.spacing, longest_lag + 1);
  for (const double shift : comb.shifts) windows.emplace_back(phases, comb.paired ? 0 : shift);
}

const Tensor &CombProfile::cut_pieces(const Strips &tones, const float *whitening, int port) {
  const int length = pieces_.length, next = 2 * tones.width;
  for (int index = 0; index < pieces_.signals(); ++index) {
    const int signal = sampled(index % sampled_);
    const float *from = tones.at(index / sampled_ * length * comb_.tooth(), signal);
    const Planes piece = pieces_.signal(index);
    const float weight = (whitening ? whitening[signal] : 1) * (comb_.paired ? 0.70710678f : 1);
    if (!comb_.paired) {
      for (int n = 0; n < length; ++n, from += next)
        piece.re[n] = weight * from[0], piece.im[n] = weight * from[1];
      continue;
    }
    const float second_weight = comb_.shifts[port] == 0 ? weight : -weight;
    for (int n = 0; n < length; ++n, from += 2 * next) {
      piece.re[n] = weight * from[0] + second_weight * from[next];
      piece.im[n] = weight * from[1] + second_weight * from[next + 1];
    }
  }
  return pieces_;
}

double CombProfile::noise_floor(const Strips &tones) {
  return delay_floor(profile_, cut_pieces(tones, nullptr, 0),
                     {positions_.data(), 0, pieces_.length});
}

void CombProfile::find_windows(const Strips &tones, const float *whitening) {
  constexpr double kAlone = 0;
  if (!comb_.paired)
    share_out(cut_pieces(tones, whitening, 0), comb_.shifts.data(), comb_.port_count(), 1,
              windows.data());
  for (int port = 0; comb_.paired && port < comb_.port_count(); ++port)
    share_out(cut_pieces(tones, whitening, port), &kAlone, 1, 0.5, &windows[port]);
  for (DelayWindow &window : windows) window.correlate();
  for (int pass = 0; sharpened_ && pass < kSharpeningPasses; ++pass) sharpen(tones, whitening);
}

int CombProfile::opening_of(double shift, double gap, double narrowest) const {
  const int earliest = point_at((-kEarliestArrival * gap - shift) * grid_);
  const int end = earliest + point_at(narrowest * grid_);
  double total = 0, arrived = 0;
  for (int point = earliest; point < end; ++point) total += powers_[point & (grid_ - 1)];
  int arrival = earliest;
  while (arrival + 1 < end && (arrived += powers_[arrival & (grid_ - 1)]) < kArrivalShare * total)
    ++arrival;
  const double smeared = std::min(kSmearedDelays / pieces_.length, kMostMargin * gap);
  const double first = std::min(1.0 * arrival / grid_ + 1.0 / pieces_.length, -shift);
  return point_at((first - std::max(kWindowMargin * gap, smeared)) * grid_);
}

void CombProfile::share_out(const Tensor &pieces, const double *shifts, int ports, double scale,
                            DelayWindow *owners) {
  const OccupiedDelays &occupied =
      profile_.occupied(pieces, {positions_.data(), 0, pieces.length}, 1, kOccupiedDeviations);
  const int mask = grid_ - 1;
  std::fill(powers_.begin(), powers_.end(), 0);
  for (int i = 0; i < occupied.count; ++i)
    powers_[occupied.points[i] & mask] = scale * occupied.power[i] / grid_;
  int openings[kMostPorts];
  for (int port = 0; port < ports; ++port)
    openings[port] =
        opening_of(shifts[port], gap_before(shifts, ports, port), narrowest_gap(shifts, ports));
  for (int port = 0; port < ports; ++port) {
    owners[port].contradicts_noise =
        contradicts_noise(occupied.plateau, pieces.length, pieces.signals(), true);
    int length = grid_;
    for (int other = 0; other < ports; ++other)
      if (const int distance = (openings[other] - openings[port]) & mask)
        length = std::min(length, distance);
    const double end = openings[port] + length;
    const bool is_safe = 1.0 * length / grid_ / comb_.spacing >= kSafeWindow;
    owners[port].clear(is_safe ? INFINITY
                               : point_at(end - kTailShare * (end + shifts[port] * grid_)));
  }
  // A delay belongs to the port whose window opened last before it.
  for (int i = 0; i < occupied.count; ++i) {
    const auto since = [&](int port) { return (occupied.points[i] - openings[port]) & mask; };
    int owner = 0;
    for (int port = 1; port < ports; ++port)
      if (since(port) < since(owner)) owner = port;
    owners[owner].add(openings[owner] + since(owner), powers_[occupied.points[i] & mask]);
  }
}

// For a path's response a, the form a^H matrix a is then the real part of a sum over the lags.
void CombProfile::sum_by_lag(const Dense &matrix, int port, std::vector<Complex> &sums) const {
  std::fill(sums.begin(), sums.end(), 0);
  for (int n = 0; n < sharpened_; ++n)
    for (int m = 0; m <= n; ++m)
      sums[comb_.distance(n) - comb_.distance(m)] +=
          times(entry(matrix, m, n), codes_[port * sharpened_ + n - m]) * (m < n ? 2.0 : 1.0);
  for (size_t lag = 0; lag < sums.size(); ++lag)
    if (sums[lag] != 0.0)
      sums[lag] = times(sums[lag], windows[port].shared_phase(2 * static_cast<int>(lag)));
}

// Scales each delay's power by how much more of it the data hold than the model does.
void CombProfile::sharpen(const Strips &tones, const float *whitening) {
  const int size = sharpened_;
  const Dense factor = factor_.zeroed(size, size, true);
  model_covariance(comb_, windows.data(), codes_.data(), size, 1, factor);
  factorise(kernels_, factor, size);
  // Side by side: the model's inverse times the data, and that inverse.
  const Dense solved = solved_.zeroed(size, sampled_ + size, true);
  for (int n = 0; n < size; ++n) {
    for (int i = 0; i < sampled_; ++i) {
      const float *tone = tones.at(n, sampled(i)), weight = whitening[sampled(i)];
      set_entry(solved, n, i, {tone[0] * weight, tone[1] * weight});
    }
    set_entry(solved, n, sampled_ + n, 1);
  }
  solve_lower(kernels_, factor, size, solved, sampled_ + size);
  solve_upper(kernels_, factor, size, solved, sampled_ + size);
  const Dense conjugates = conjugates_.zeroed(sampled_, size, true),
              gram = gram_.shaped(size, true);
  for (int n = 0; n < size; ++n)
    for (int i = 0; i < sampled_; ++i) set_entry(conjugates, i, n, std::conj(entry(solved, n, i)));
  kernels_.double_product(
      {as_left(solved), conjugates, gram, size, sampled_, size, 1.0 / sampled_, false});

  for (int port = 0; port < comb_.port_count(); ++port) {
    DelayWindow &window = windows[port];
    sum_by_lag(gram, port, seen_), sum_by_lag(from_entry(solved, 0, sampled_), port, expected_);
    for (int path = 0; path < window.count; ++path) {
      double seen = 0, expected = 0;
      for (int lag = 0; lag < comb_.distance(size); lag += comb_.paired ? 1 : comb_.spacing) {
        const Complex phase = window.phase(path, 2 * lag);
        seen += times(seen_[lag], phase).real(), expected += times(expected_[lag], phase).real();
      }
      window.powers[path] *= (expected > 0 ? std::max(seen, 0.0) / expected : 1) + 1e-9;
    }
    window.correlate();
  }
}

}  // namespace rcflow::nr
