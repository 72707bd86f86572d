#include "nr/delay_wiener.hpp"

#include <string_view>

#include "network/fft_plan.hpp"
#include "solver/wideband/whitening.hpp"

namespace rcflow::nr {
namespace {

using namespace wideband;

constexpr int kEdgeLength = kPredictorWindows + kPredictorOrder;
constexpr int kRotatedAtOnce = 144;  // subbands; the run stays in the first cache
static_assert(kPredictorWindows % kMaxLanes == 0);
static_assert(kMaxPuschPrbs * kSubcarriersPerPrb / kDmrsSteps[0] + 2 * kExtension <= kLongestDft);

int dft_size(int subbands) {
  int size = kShortestDft;
  while (size < subbands + 2 * kExtension) size *= 2;
  return size;
}

Tensor padded_to(Tensor tensor, int subbands) { return tensor.length = subbands, tensor; }

}  // namespace

bool replaces_solver(const Signal &signal, int antennas, const char *preset) {
  return preset && std::string_view(preset) == "fast" && signal.fills_grid &&
         signal.subcarriers > kMostSolvedSubcarriers && signal.subbands() >= kEdgeLength &&
         antennas <= kMostFilteredAntennas;
}

DelayWiener::DelayWiener(Workspace &workspace, int antennas, int columns, int subbands)
    : kernels_(*workspace.kernels.band),
      nr_kernels_(*workspace.kernels.nr),
      size_(dft_size(subbands)),
      y_(padded_to(subband_tensor(workspace, antennas, columns, size_), subbands)),
      spare_(float_rows(workspace, y_.signals(), kRotatedAtOnce)),
      rx_(workspace, antennas),
      tx_(workspace, columns),
      first_plan_(plan_fft(workspace, size_ < 512 ? 16 : 32, 1)),
      second_plan_(plan_fft(workspace, size_ / first_plan_.size, 1)),
      twiddles_(workspace.planes(size_)),
      edges_(float_rows(workspace, 2 * y_.signals(), kEdgeLength)),
      last_(fixed_matrix(workspace, 2 * y_.signals(), kPredictorOrder, true)),
      continuation_(fixed_matrix(workspace, kPredictorOrder, kExtension, true)),
      continued_(fixed_matrix(workspace, 2 * y_.signals(), kExtension, true)),
      covariance_(workspace, kPredictorOrder + 1, kPredictorOrder + 1),
      predictor_(workspace, kPredictorOrder, 1),
      errors_(workspace.floats(subbands)),
      strengths_(workspace.floats(y_.signals())),
      shares_(antennas),
      sorted_(antennas) {
  for (int at = 0; at < size_; ++at) {
    const int turns = (at / second_plan_.size) * (at % second_plan_.size);
    set_entry(Rows<float>{twiddles_.re, twiddles_.im, 0}, 0, at,
              std::polar(1.0, -2 * kPi * turns / size_));
  }
  for (int step = 1; step <= kExtension; ++step)
    fade_.push_back(std::pow(std::cos(kPi / 2 * step / (kExtension + 1)), 2));
}

Solution DelayWiener::solve(double y_unit, StatedNoise stated) {
  std::copy_n(stated.variances, stated.count, sorted_.begin());
  const double noise = median(sorted_, stated.count);
  for (int row = 0; row < y_.rows; ++row) {
    shares_[row] = noise_share(stated.variances[row % stated.count], noise);
    scale(kernels_, y_.row(row), static_cast<float>(y_unit / std::sqrt(noise * shares_[row])),
          y_.row(row));
  }
  const AntennaBasis &rx = rx_.of(End::kReceiver, y_), &tx = tx_.of(End::kTransmitter, y_);
  rotate(as_left(rx.analysis), as_left(tx.analysis));
  extend();
  const auto transform = [&](float *re, float *im) {
    nr_kernels_.long_dft(
        {{re, im, y_.stride}, y_.signals(), &first_plan_, &second_plan_, twiddles_});
  };
  transform(y_.re, y_.im);
  const float error =
      nr_kernels_.shrink(signals_of(y_), y_.signals(), size_, y_.length, strengths_);
  transform(y_.im, y_.re);  // exchanging the parts makes it the inverse
  clear_padding(y_);
  rotate(transposed(rx.analysis, true), transposed(tx.analysis, true));
  std::fill_n(errors_, y_.length, error);
  if (stated.count > 1) unwhiten(kernels_, y_, errors_, shares_, sorted_);
  return {{y_, errors_}, std::sqrt(noise), noise, 0, false};
}

// Multiplies y by a matrix at each end, in place.
void DelayWiener::rotate(const Entries<float> &rx, const Entries<float> &tx) {
  const auto over_antennas = [&](Rows<float> rows, int column, int first) {
    rows = from_entry(rows, column, first), rows.stride *= y_.columns;
    return rows;
  };
  for (int first = 0; first < y_.length; first += kRotatedAtOnce) {
    const int count = std::min(kRotatedAtOnce, y_.length - first);
    for (int column = 0; column < y_.columns; ++column)
      kernels_.product({rx, over_antennas(signals_of(y_), column, first),
                        over_antennas(spare_, column, 0), y_.rows, y_.rows, count, 1, false});
    for (int signal = 0; signal < y_.signals(); signal += y_.columns)
      kernels_.product({tx, from_entry(spare_, signal), from_entry(signals_of(y_), signal, first),
                        y_.columns, y_.columns, count, 1, false});
  }
}

void DelayWiener::extend() {
  const Rows<float> signals = signals_of(y_);
  for (int i = 0; i < y_.signals(); ++i) {
    const Planes from = y_.signal(i);
    const Rows<float> upper = from_entry(edges_, 2 * i), lower = from_entry(edges_, 2 * i + 1);
    for (int n = 0; n < kEdgeLength; ++n) {
      upper.re[n] = from.re[y_.length - kEdgeLength + n];
      upper.im[n] = from.im[y_.length - kEdgeLength + n];
      lower.re[n] = from.re[kEdgeLength - 1 - n], lower.im[n] = -from.im[kEdgeLength - 1 - n];
    }
  }
  find_continuation();
  // In double precision, as an unstable predictor would overflow single.
  const int edges = 2 * y_.signals();
  for (int edge = 0; edge < edges; ++edge)
    for (int n = 0; n < kPredictorOrder; ++n)
      set_entry(last_, edge, n, entry(edges_, edge, kPredictorWindows + n));
  kernels_.double_product(
      {as_left(last_), continuation_, continued_, edges, kPredictorOrder, kExtension, 1, false});
  for (int edge = 0; edge < edges; ++edge) {
    const Rows<float> own = from_entry(edges_, edge);
    const double most = kMostPredictedShare * kernels_.energy({own.re, own.im}, own.stride) + 1;
    for (int n = 0; n < kExtension; ++n) {
      Complex value = entry(continued_, edge, n);
      value *= squared(value) > most ? fade_[n] * std::sqrt(most / squared(value)) : fade_[n];
      if (edge % 2 == 0) set_entry(signals, edge / 2, y_.length + n, value);
      if (edge % 2 == 1) set_entry(signals, edge / 2, size_ - 1 - n, std::conj(value));
    }
  }
}

void DelayWiener::find_continuation() {
  constexpr int kOrder = kPredictorOrder;
  const Dense covariance = covariance_.zeroed(kOrder + 1, kOrder + 1, true);
  for (int first = 0; first <= kOrder; first += 2)
    kernels_.gram({edges_.re, edges_.im, 1}, kOrder + 1, first, kPredictorWindows, 2 * y_.signals(),
                  edges_.stride, covariance);
  mirror_lower(covariance, kOrder + 1);
  Complex both_ways[kOrder][kOrder + 1];
  for (int i = 0; i < kOrder; ++i)
    for (int j = 0; j <= kOrder; ++j)
      both_ways[i][j] = entry(covariance, i, j) + entry(covariance, kOrder - j, kOrder - i);
  const double loading = kPredictorLoading * both_ways[0][0].real() + 1;
  const Dense predictor = predictor_.zeroed(kOrder, 1, true);
  for (int i = 0; i < kOrder; ++i) {
    for (int j = 0; j < kOrder; ++j)
      set_entry(covariance, i, j, both_ways[i][j] + loading * (i == j));
    set_entry(predictor, i, 0, both_ways[i][kOrder]);
  }
  factorise(kernels_, covariance, kOrder);
  solve_lower(kernels_, covariance, kOrder, predictor, 1);
  solve_upper(kernels_, covariance, kOrder, predictor, 1);

  // Each step moves the weights on by one sample, and predicts the sample that then comes last.
  Complex weights[kOrder] = {};
  weights[kOrder - 1] = 1;
  for (int step = 0; step < kExtension; ++step) {
    const Complex last = weights[kOrder - 1];
    for (int i = kOrder - 1; i >= 0; --i) {
      weights[i] = (i ? weights[i - 1] : 0) + times(last, std::conj(entry(predictor, i, 0)));
      set_entry(continuation_, i, step, weights[i]);
    }
  }
}

}  // namespace rcflow::nr
