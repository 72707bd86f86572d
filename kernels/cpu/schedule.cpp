#include "schedule.hpp"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <functional>

#include "error.hpp"

namespace rcflow {
namespace {

constexpr int kColumns = sizeof(Row) / sizeof(float);

Row as_row(const float *columns) {
  Row row;
  std::memcpy(&row, columns, sizeof row);
  return row;
}

}  // namespace

Schedule::Schedule(const Bundle &bundle, const Json &preset)
    : snr_db_(bundle.array(preset["snr_db"]).values), table_(bundle.array(preset["table"])) {
  require_bundle(table_.shape.size() == 3 && table_.shape[0] == static_cast<int>(snr_db_.size()) &&
                     table_.shape[2] == kColumns,
                 "a schedule has the wrong shape");
  require_bundle(
      std::adjacent_find(snr_db_.begin(), snr_db_.end(), std::greater_equal<>()) == snr_db_.end(),
      "a schedule's SNRs do not rise");
}

std::vector<int> Schedule::rows_for_rank(int rank) const {
  std::vector<int> rows;
  int allowed = std::max(rank, 3);
  for (int row = 0; row < table_.shape[1]; ++row) {
    bool tracked = false;
    for (size_t knot = 0; knot < snr_db_.size(); ++knot)
      tracked |= as_row(columns_at(knot, row)).step_tracked != 0;
    if (!tracked || allowed-- > 0) rows.push_back(row);
  }
  return rows;
}

bool Schedule::distrusts_noise() const { return as_row(columns_at(0, 0)).noise_slack > 0; }

bool Schedule::calls_network(int row) const {
  for (size_t knot = 0; knot < snr_db_.size(); ++knot) {
    const Row entry = as_row(columns_at(knot, row));
    if (entry.time > 0 || entry.time_tracked > 0) return true;
  }
  return false;
}

Row Schedule::at(int row, double noise) const {
  const double snr_db = -10 * std::log10(noise);
  const size_t next = std::upper_bound(snr_db_.begin(), snr_db_.end(), snr_db) - snr_db_.begin();
  const size_t below = std::max<size_t>(next, 1) - 1, above = std::min(next, snr_db_.size() - 1);
  const double fraction =
      below == above ? 0 : (snr_db - snr_db_[below]) / (snr_db_[above] - snr_db_[below]);
  const float *low = columns_at(below, row), *high = columns_at(above, row);
  float columns[kColumns];
  for (int i = 0; i < kColumns; ++i)
    columns[i] = static_cast<float>(low[i] + fraction * (high[i] - low[i]));
  return as_row(columns);
}

const float *Schedule::columns_at(size_t knot, int row) const {
  return &table_.values[(knot * table_.shape[1] + row) * kColumns];
}

}  // namespace rcflow
