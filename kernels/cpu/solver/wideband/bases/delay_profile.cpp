#include "solver/wideband/bases/delay_profile.hpp"

#include <cmath>

#include "network/fft_plan.hpp"
#include "solver/wideband/constants.hpp"

namespace rcflow::wideband {
namespace {

// Signals are summed in groups that do not depend on the threads, so that the rounding does not.
constexpr int kMostGroups = 4, kLeastGroup = 2 * kMaxLanes;

}  // namespace

bool Segment::has_gaps() const {
  for (int i = 2; i < count; ++i)
    if (positions[i] - positions[i - 1] != positions[1] - positions[0]) return true;
  return false;
}

bool Segment::is_symmetric() const {
  for (int i = 0; i < count; ++i)
    if (positions[i] + positions[count - 1 - i] != positions[0] + positions[count - 1])
      return false;
  return true;
}

Plateau lowest_plateau(const double *powers, int count, double clip) {
  double level = INFINITY, mean = 0;
  int last_kept = 0;
  for (int pass = 0; pass <= kClippingPasses; ++pass) {
    double sum = 0;
    int kept = 0;
    for (int i = 0; i < count; ++i) {  // a branch here could not be predicted
      const bool is_kept = powers[i] <= clip * level;
      const double terms[] = {0, std::max(powers[i], 0.0)};
      sum += terms[is_kept], kept += is_kept;
    }
    if (kept == last_kept || !kept) break;
    level = sum / kept, last_kept = kept;
    if (!pass) mean = level;
  }
  return {level, 1.0 * last_kept / count, mean};
}

double noise_clip(int signals) { return 1 + 3 / std::sqrt(signals) + 2.0 / signals; }

DelayProfile::DelayProfile(Workspace &workspace, const Segment &band)
    : kernels_(*workspace.kernels.band),
      team_(*workspace.team),
      taper_(band.count),
      power_(kMostGroups * grid_size(band.span())),
      sums_(4 * grid_size(band.span())) {
  const int largest = grid_size(band.span());
  for (int size = 2; size <= largest; size *= 2)
    plans_.push_back(plan_fft(workspace, size, kMaxLanes));
  for (int seat = 0; seat < team_.seats; ++seat)
    scratch_.push_back(workspace.floats(4 * largest * workspace.kernels.lanes));
  occupied_.points.resize(2 * largest), occupied_.power.resize(2 * largest);
}

const double *DelayProfile::periodogram(const Tensor &data, const Segment &segment,
                                        double steepness) {
  const int span = segment.span(), size = grid_size(span);
  double taper_energy = 0;
  for (int i = 0; i < segment.count; ++i) {
    const double place = (2.0 * (segment.positions[i] - segment.positions[0]) + 1) / span - 1;
    const double taper = std::exp(steepness * (std::sqrt(1 - place * place) - 1));
    taper_[i] = static_cast<float>(taper), taper_energy += taper * taper;
  }
  const auto plan_for = [&](int points) { return &plans_[__builtin_ctz(points) - 1]; };
  const int each = round_up((data.signals() - 1) / kMostGroups + 1, kLeastGroup);
  const int groups = (data.signals() - 1) / each + 1;
  team_.share_out(groups, 1, [&](Share share) {
    for (int group = share.first; group < share.end; ++group)
      kernels_.periodogram({from_entry(signals_of(data), group * each, segment.first),
                            std::min(each, data.signals() - group * each), segment.count,
                            segment.positions, taper_.data(), plan_for(size),
                            plan_for(std::min(size, kLongestShortDft)), scratch_[share.seat],
                            &power_[group * size]});
  });
  for (int group = 1; group < groups; ++group)
    for (int g = 0; g < size; ++g) power_[g] += power_[group * size + g];
  const double factor = 1 / (taper_energy * data.signals());
  for (int g = 0; g < size; ++g) power_[g] *= factor;
  return power_.data();
}

const OccupiedDelays &DelayProfile::occupied(const Tensor &data, const Segment &segment,
                                             double period, double threshold) {
  OccupiedDelays &found = occupied_;
  found.energy = 0;
  for (int signal = 0; signal < data.signals(); ++signal) {
    const Planes values = data.signal(signal);
    found.energy +=
        kernels_.energy({values.re + segment.first, values.im + segment.first}, segment.count);
  }
  // The taper is only as steep as it takes to keep the strongest path's leakage under the noise.
  const double peak = std::max(found.energy / data.signals() - segment.count, 0.0);
  const double *coarse =
      periodogram(data, segment, std::min(0.5 * std::log1p(peak), kMaxSteepness));
  const int grid = found.grid = 2 * grid_size(segment.span());
  found.plateau = lowest_plateau(coarse, grid / 2, noise_clip(data.signals()));
  const int points = static_cast<int>(std::ceil(period * grid));
  const int earliest = -static_cast<int>(std::floor(kEarlyShare * period * grid));
  double strongest = -1;
  const int width = std::min(kPlateauDelays * grid / segment.span(), grid / 4);
  const double least_plateau =
      kPlateauShare * threshold / std::sqrt(1.0 * data.signals() * width * segment.span() / grid);
  double sum = sums_[0] = 0;
  for (int i = -width; i < points + width; ++i) {
    const int point = (earliest + i) & (grid - 1);
    const double below = coarse[point / 2], above = coarse[((point + 1) & (grid - 1)) / 2];
    const double excess = (point % 2 ? std::sqrt(below * above) : below) - 1;
    sums_[i + width + 1] = sum += std::min(excess, 2 * least_plateau);
    if (i >= 0 && i < points) found.power[i] = excess, strongest = std::max(strongest, excess);
  }
  const double signals = data.signals(), few = std::min(signals / kManySignals, 1.0);
  const double least = threshold * std::pow(few, kThresholdExponent) / std::sqrt(signals);
  // The strongest delay always counts, so that there is something to estimate.
  const double weakest = std::min(least, strongest), least_sum = least_plateau * width;
  int count = 0;
  double left_out = 0;
  for (int i = 0; i < points; ++i) {
    const double before = sums_[i + width] - sums_[i], power = found.power[i];
    const double after = sums_[i + 2 * width + 1] - sums_[i + width + 1];
    const bool is_left_out = (power < weakest) & (std::min(before, after) < least_sum);
    found.power[count] = std::max(least, power), found.points[count] = earliest + i;
    left_out += power * is_left_out, count += !is_left_out;
  }
  found.count = count, found.left_out = left_out;
  return found;
}

}  // namespace rcflow::wideband
