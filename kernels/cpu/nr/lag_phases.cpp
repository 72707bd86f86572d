#include "nr/lag_phases.hpp"

namespace rcflow::nr {
namespace {

// One matrix product sums each group of so many neighbouring delays. Horner's rule joins them.
constexpr int kGroup = 32;

}  // namespace

LagPhases::LagPhases(Workspace &workspace, int points, int comb_spacing, int lag_count)
    : grid(points),
      spacing(comb_spacing),
      lags(lag_count),
      kernels_(*workspace.kernels.band),
      half_(round_up(lags, wideband::kDoubleLanes)),
      turns_(2 * spacing * grid),
      phases_(wideband::fixed_matrix(workspace, kGroup + 1, 2 * half_, false)),
      powers_(wideband::fixed_matrix(workspace, grid / kGroup + 1, kGroup, false)),
      partial_sums_(wideband::fixed_matrix(workspace, grid / kGroup + 1, 2 * half_, false)) {
  for (size_t i = 0; i < turns_.size(); ++i) turns_[i] = turned(-1.0 * i / turns_.size());
  for (int point = 0; point <= kGroup; ++point) {
    double *row = phases_.re + point * phases_.stride;
    for (int lag = 0; lag < lags; ++lag)
      row[lag] = at(point, lag).real(), row[half_ + lag] = at(point, lag).imag();
  }
}

void LagPhases::sum(const int *points, const double *powers, int count, Complex *sums) {
  if (!count) return void(std::fill_n(sums, lags, 0));
  const auto [first, last] = std::minmax_element(points, points + count);
  const int groups = (*last - *first) / kGroup + 1;
  std::fill_n(powers_.re, groups * kGroup, 0.0);
  for (int i = 0; i < count; ++i) powers_.re[points[i] - *first] += powers[i];
  kernels_.double_product(
      {wideband::as_left(powers_), phases_, partial_sums_, groups, kGroup, 2 * half_, 1, false});

  const int half = half_;
  const double *__restrict step = phases_.re + kGroup * phases_.stride;
  for (int group = groups - 2; group >= 0; --group) {
    double *own = partial_sums_.re + group * partial_sums_.stride;
    const double *__restrict later = own + partial_sums_.stride;
    for (int re = 0, im = half; re < half; ++re, ++im)
      own[re] += later[re] * step[re] - later[im] * step[im];
    for (int re = 0, im = half; re < half; ++re, ++im)
      own[im] += later[re] * step[im] + later[im] * step[re];
  }
  const int size = static_cast<int>(turns_.size()), advance = wrapped(*first);
  for (int lag = 0, turn = 0; lag < lags; ++lag) {
    sums[lag] =
        wideband::times({partial_sums_.re[lag], partial_sums_.re[half + lag]}, turns_[turn]);
    turn += turn + advance < size ? advance : advance - size;
  }
}

}  // namespace rcflow::nr
