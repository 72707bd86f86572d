// All that stays the same from one slot to the next. runtime/solver/wideband/problem.py is the
// definition.
#pragma once

#include "solver/wideband/bases/antenna_bases.hpp"
#include "solver/wideband/bases/delay_profile.hpp"
#include "solver/wideband/constants.hpp"
#include "solver/wideband/model.hpp"
#include "solver/wideband/pilots.hpp"

namespace rcflow::wideband {

constexpr int kMostGib = 12;  // for a context; the largest slot takes half of that

struct Problem {
  // Throws if the bundle or the options are unfit.
  Problem(Workspace &workspace, const Bundle &bundle, const rcflow_wideband_options &options);

  bool is_direct() const { return pilots.kind == PilotKind::kOrthogonal; }
  int pairs() const { return rx.antennas() * tx.antennas(); }
  int rx_oversampling() const { return pairs() <= kMostOversampledPairs ? 2 : 1; }
  Segment band() const { return {pilots.positions.data(), 0, pilots.sounded()}; }
  // The longest that the last axis of a tensor of delay components gets.
  int component_stride() const {
    return round_up(std::min(basis.most_components, pilots.sounded()), kMaxLanes);
  }

  const Panel rx, tx;
  const BandPilots pilots;
  const Schedule schedule;
  BasisSettings basis;
};

}  // namespace rcflow::wideband
