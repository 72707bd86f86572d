// From the solver's subbands and occasions to every resource element. `_fill_grid` in
// runtime/nr/receiver.py is the definition.
#pragma once

#include "nr/motion.hpp"
#include "nr/port_filters.hpp"
#include "nr/strips.hpp"

namespace rcflow::nr {

class GridFilling {
 public:
  GridFilling(Workspace &workspace, const Signal &signal, int antennas);

  int longest_lag() const { return filters_[0].longest_lag(); }

  // Takes one port of h [antenna][occasion][port][subband], and designs its filters.
  void take(const wideband::Tensor &h, int port, const DelayWindow &window);
  // Writes one user's channel, times `factor`. Returns how many parts saturated.
  uint32_t store(const Motion &motion, float factor, void *h, const rcflow_resource_layout &layout);
  // Writes the variances of its errors [symbol][subcarrier], unless `err_var` is null, and returns
  // their mean. `errors` are those of the subbands; `noise` is that of a tone.
  double store_errors(const Motion &motion, const double *errors, double noise, double *err_var);

 private:
  uint32_t store_block(SpreadArgs line, const PortFilters::Block &block, const Strips &fine,
                       const rcflow_resource_layout &layout) const;

  const NrKernels &kernels_;
  Team &team_;
  const Signal &signal_;
  const int antennas_, pairs_;
  std::vector<PortFilters> filters_;  // for each port
  const Strips coarse_;
  std::vector<Strips> fine_;  // a block of subcarriers for each seat
  // Where a block's entries lie in those: [occasion][subcarrier][pair] and
  // [occasion][pair][subcarrier].
  std::vector<int32_t> by_subcarrier_, by_pair_;
  std::vector<double> own_errors_, added_errors_;  // for each subcarrier
  std::vector<double> distortions_;                // for each filter, over all ports
};

}  // namespace rcflow::nr
