// A wideband model's preset and the networks that it names, as read from a bundle.
#pragma once

#include <array>
#include <map>
#include <string>
#include <vector>

#include "model/bundle.hpp"

namespace rcflow::wideband {

// How many features each input has, as runtime/solver/wideband/prior.py lists them.
constexpr int kColumnInputs = 4, kPairInputs = 7, kComponentInputs = 28;

struct Layer {
  int outputs, inputs;
  std::vector<float> weights, bias;
};

// The layers that run for each cell hold their weights as [input][output], the others as
// [output][input]. The hidden layers are padded with units that are always zero.
struct Network {
  Network(const Bundle &bundle, const Json &entry);

  int width;
  Layer cells, hidden, output;
  Layer rows, columns, pairs, components, context, direct_output;
};

struct Step {
  const Network *network, *rays;  // `rays` may be null
  bool beams;
  std::array<int, 2> rx_shift, tx_shift;
  float momentum;
};

struct BasisSettings {
  int most_components;
  double threshold;
  int refinements;
  double faint_share;
};

class Schedule {
 public:
  // Reads the preset's direct steps, or its iterative ones.
  Schedule(const Bundle &bundle, const char *preset, bool is_direct);
  Schedule(const Schedule &) = delete;

  // How many of the iterative steps run at this ratio of signal to noise.
  int steps_at(double snr) const;
  bool has_rays() const { return steps.front().rays; }  // in all steps, or in none
  int widest() const;                                   // of all the hidden layers

  BasisSettings basis;
  std::vector<Step> steps;

 private:
  std::map<std::string, Network> networks_;
};

}  // namespace rcflow::wideband
