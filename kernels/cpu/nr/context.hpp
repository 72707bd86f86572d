// One thread's state for a reference signal. runtime/nr/receiver.py is the definition.
#pragma once

#include "nr/delay_wiener.hpp"
#include "nr/grid_filling.hpp"
#include "nr/separation.hpp"

namespace rcflow::nr {

class Context {
 public:
  Context(const Bundle &bundle, const char *preset, const rcflow_panel &rx, Signal signal,
          uint32_t threads);

  // Returns what was wrong, or null: throwing would allocate.
  const char *run(rcflow_nr_request request) noexcept;
  Team &team() const { return *workspace_.team; }

 private:
  int symbols_out() const { return signal_.fills_grid ? signal_.symbols : 1; }
  int places() const { return signal_.fills_grid ? signal_.subcarriers : signal_.subbands(); }
  const char *check_and_resolve(rcflow_nr_request &request) const;
  const char *run_user(const rcflow_nr_request &request, int user, rcflow_nr_result &result);
  std::optional<wideband::Solution> solve(const rcflow_nr_request &request, int user);
  // Times `unit`, h is in the caller's scale. `result` holds its mean error.
  void store_subbands(const rcflow_nr_request &request, int user, const wideband::Tensor &h,
                      double unit, rcflow_nr_result &result);
  void store_grid(const rcflow_nr_request &request, int user, const wideband::Tensor &h,
                  double unit, rcflow_nr_result &result);
  void store_failure(const rcflow_nr_request &request, int user);

  Workspace workspace_;
  const Signal signal_;
  const int antennas_;
  const wideband::Problem problem_;
  std::optional<wideband::Solver> solver_;  // one of these two is there
  std::optional<DelayWiener> wiener_;
  std::optional<GridFilling> filling_;
  Separation separation_;
  std::vector<double> noise_, errors_;  // the errors are in the caller's scale
};

}  // namespace rcflow::nr
