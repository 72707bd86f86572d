// One thread's state for a band: prepared from options, and then running requests.
#pragma once

#include "solver/wideband/solver.hpp"

namespace rcflow::wideband {

class Context {
 public:
  Context(const Bundle &bundle, const rcflow_wideband_options &options);
  Context(const Context &) = delete;
  Context &operator=(const Context &) = delete;

  // Returns what was wrong, or null: throwing would allocate.
  const char *run(rcflow_wideband_request request) noexcept;
  Team &team() const { return *workspace_.team; }

 private:
  const char *check_and_resolve(rcflow_wideband_request &request) const;
  const char *run_slot(const rcflow_wideband_request &request, size_t slot, rcflow_result &result);

  Workspace workspace_;
  const Problem problem_;
  Solver solver_;
};

}  // namespace rcflow::wideband
