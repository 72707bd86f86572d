#include "solver/wideband/problem.hpp"

#include "solver/requests.hpp"

namespace rcflow::wideband {
namespace {

const rcflow_wideband_options &checked(const Bundle &bundle,
                                       const rcflow_wideband_options &options) {
  require_argument(bundle.is_wideband(),
                   "model: expected a wideband one, such as generic-wideband.rcflow");
  require_argument(options.subbands >= 1 && options.subbands <= kMaxSubbands,
                   "options: expected 1 to 4096 subbands");
  check_pilots(options.pilots, options.pilot_count);
  const int64_t matrices = options.pilots_per_subband ? options.subbands : 1;
  require_argument(
      matrices * Panel(options.tx).antennas() * options.pilot_count <= kMaxPilotEntries,
      "pilots: expected at most 2^26 entries; where subbands share them, give one matrix");
  return options;
}

}  // namespace

// The first member checks the options, before any other reads them.
Problem::Problem(Workspace &workspace, const Bundle &bundle, const rcflow_wideband_options &options)
    : rx(checked(bundle, options).rx),
      tx(options.tx),
      pilots(workspace, options.pilots, options.pilots_per_subband,
             static_cast<int>(options.subbands), tx.antennas(),
             static_cast<int>(options.pilot_count)),
      schedule(bundle, options.preset, is_direct()),
      basis(schedule.basis) {
  basis.most_components = std::min(basis.most_components, kMostCoefficients / pairs());
  if (!is_direct() || band().has_gaps()) basis.faint_share = 0;
}

}  // namespace rcflow::wideband
