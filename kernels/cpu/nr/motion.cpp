#include "nr/motion.hpp"

namespace rcflow::nr {
namespace {

using Square = double[kMostOccasions][kMostOccasions];

// Gauss-Jordan elimination, which a positive definite matrix lets go without pivots.
void invert(Square &matrix, int size) {
  for (int pivot = 0; pivot < size; ++pivot) {
    const double factor = 1 / matrix[pivot][pivot];
    matrix[pivot][pivot] = 1;
    for (int j = 0; j < size; ++j) matrix[pivot][j] *= factor;
    for (int i = 0; i < size; ++i) {
      if (i == pivot) continue;
      const double share = std::exchange(matrix[i][pivot], 0);
      for (int j = 0; j < size; ++j) matrix[i][j] -= share * matrix[pivot][j];
    }
  }
}

}  // namespace

Motion follow_motion(const BandKernels &kernels, const Signal &signal, const wideband::Tensor &h,
                     double unit, double error) {
  const int count = signal.occasion_count(), last = count - 1;
  Square products_re = {}, products_im = {};
  const Dense products{products_re[0], products_im[0], kMostOccasions};
  const ptrdiff_t occasion = ptrdiff_t{signal.ports} * h.stride;
  for (int first = 0; first < count; first += 2)
    kernels.gram({h.re, h.im, occasion}, count, first, occasion, h.rows, count * occasion,
                 products);
  double times[kMostOccasions], energies[kMostOccasions] = {}, power = 0;
  Complex overlaps[kMostOccasions];  // with the first occasion
  for (int s = 0; s < count; ++s) {
    times[s] = signal.occasions[s] + 0.5 * (signal.occasion_length - 1);
    overlaps[s] = wideband::entry(products, s, 0), energies[s] = products_re[s][s];
    power += energies[s] * unit * unit / h.signals() / h.length;
  }
  Motion motion{};
  double &turns = motion.turns_per_symbol, rate = 0;
  if (count > 1 && power > 0) {
    // Neighbours find the offset without ambiguity, and the two ends then find it precisely.
    for (const int later : {1, last}) {
      const double lag = times[later] - times[0];
      turns += std::arg(wideband::times(overlaps[later], turned(-turns * lag))) / (2 * kPi * lag);
    }
    const double ends = std::max((energies[0] + energies[last]) / 2, wideband::kTiny);
    rate = -std::log(std::clamp(std::abs(overlaps[last]) / ends, kLeastCorrelation, 1.0)) /
           std::pow(times[last] - times[0], 2);
  }
  const auto correlation = [rate](double lag) { return std::exp(-rate * lag * lag); };
  const double steadying =
      power > 0 ? kSteadyingShare * std::min(error / power, 1.0) + kLeastSteadying : 1;
  Square among, inverse;
  for (int i = 0; i < count; ++i)
    for (int j = 0; j < count; ++j)
      inverse[i][j] = (among[i][j] = correlation(times[i] - times[j])) + steadying * (i == j);
  invert(inverse, count);
  for (int symbol = 0; symbol < signal.symbols; ++symbol) {
    double wanted[kMostOccasions], weights[kMostOccasions] = {}, missed = 1, gain = 0;
    for (int i = 0; i < count; ++i) wanted[i] = correlation(symbol - times[i]);
    for (int i = 0; i < count; ++i)
      for (int j = 0; j < count; ++j)
        weights[i] += inverse[i][j] * wanted[j] * (1 + steadying / count);
    for (int i = 0; i < count; ++i) {
      missed -= 2 * weights[i] * wanted[i], gain += weights[i] * weights[i];
      for (int j = 0; j < count; ++j) missed += weights[i] * among[i][j] * weights[j];
      motion.weights[symbol][i] = weights[i] * turned(turns * (symbol - times[i]));
    }
    motion.error_gains[symbol] = std::max(gain, 1.0);
    motion.missed[symbol] = power * std::max(missed, 0.0);
  }
  return motion;
}

}  // namespace rcflow::nr
