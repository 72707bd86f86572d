#include "schedule.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "error.hpp"

namespace rcflow {
namespace {

constexpr int kColumns = sizeof(Row) / sizeof(float);

}  // namespace

Schedule::Schedule(const Bundle &bundle, const Json &preset)
    : snr_db_(bundle.array(preset["snr_db"]).values), table_(bundle.array(preset["table"])) {
  require_bundle(table_.shape.size() == 3 && table_.shape[0] == static_cast<int>(snr_db_.size()) &&
                     table_.shape[2] == kColumns,
                 "a schedule has the wrong shape");
  calls_network_.resize(rows());
  for (size_t knot = 0; knot < snr_db_.size(); ++knot) {
    require_bundle(knot == 0 || snr_db_[knot - 1] < snr_db_[knot], "a schedule's SNRs do not rise");
    for (int row = 0; row < rows(); ++row)
      if (entry(knot, row)[0] > 0 || entry(knot, row)[1] > 0) calls_network_[row] = true;
  }
}

Row Schedule::at(int row, double noise) const {
  const double snr_db = -10 * std::log10(noise);
  const size_t next = std::upper_bound(snr_db_.begin(), snr_db_.end(), snr_db) - snr_db_.begin();
  const size_t below = std::max<size_t>(next, 1) - 1, above = std::min(next, snr_db_.size() - 1);
  const double fraction =
      below == above ? 0 : (snr_db - snr_db_[below]) / (snr_db_[above] - snr_db_[below]);
  const float *low = entry(below, row), *high = entry(above, row);
  float columns[kColumns];
  for (int i = 0; i < kColumns; ++i)
    columns[i] = static_cast<float>(low[i] + fraction * (high[i] - low[i]));
  Row result;
  std::memcpy(&result, columns, sizeof result);
  return result;
}

const float *Schedule::entry(size_t knot, int row) const {
  return &table_.values[(knot * rows() + row) * kColumns];
}

}  // namespace rcflow
