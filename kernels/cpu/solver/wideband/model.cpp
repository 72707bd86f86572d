#include "solver/wideband/model.hpp"

#include <algorithm>
#include <cmath>

#include "model/workspace.hpp"
#include "simd/band_kernels.hpp"
#include "solver/wideband/constants.hpp"

namespace rcflow::wideband {
namespace {

constexpr size_t kMaxSteps = 1000;

class LayerReader {
 public:
  LayerReader(const Bundle &bundle, const Json &arrays) : bundle_(bundle), arrays_(arrays) {}

  int outputs(const std::string &name) const {
    const Array bias = bundle_.array(arrays_[name + ".bias"]);
    require_bundle(bias.values.size() <= kMaxWidth, "a network is too wide");
    return static_cast<int>(bias.values.size());
  }

  // `shape` is the stored [outputs][inputs], which is padded with zeros to `padded`.
  Layer read(const std::string &name, const Shape &shape, const Shape &padded,
             bool by_input) const {
    const Array weights = bundle_.array(arrays_[name + ".weight"]);
    require_bundle(weights.shape == shape, "a network's weights do not fit together");
    Layer layer{padded[0], padded[1], std::vector<float>(padded[0] * padded[1]), {}};
    for (int o = 0; o < shape[0]; ++o)
      for (int i = 0; i < shape[1]; ++i)
        layer.weights[by_input ? i * padded[0] + o : o * padded[1] + i] =
            weights.values[o * shape[1] + i];
    if (const Json *bias = arrays_.find(name + ".bias")) {
      Array values = bundle_.array(*bias);
      require_bundle(values.shape == Shape{shape[0]}, "a network's weights do not fit together");
      layer.bias = std::move(values.values);
    }
    layer.bias.resize(padded[0]);
    return layer;
  }

 private:
  const Bundle &bundle_;
  const Json &arrays_;
};

}  // namespace

Network::Network(const Bundle &bundle, const Json &entry) {
  const LayerReader reader(bundle, entry["arrays"]);
  const int units = reader.outputs("hidden"), summaries = reader.outputs("components");
  width = round_up(units, kHiddenTile);
  const auto to_hidden = [&](const char *name, int inputs, bool by_input) {
    return reader.read(name, {units, inputs}, {width, inputs}, by_input);
  };
  cells = to_hidden("cells", kCellInputs, true);
  rows = to_hidden("rows", kRowInputs, false);
  columns = to_hidden("columns", kColumnInputs, false);
  pairs = to_hidden("pairs", kPairInputs, false);
  context = to_hidden("context", summaries, false);
  const Shape summary{summaries, kComponentInputs};
  components = reader.read("components", summary, summary, false);
  const Shape direct{kCellOutputs, summaries};
  direct_output = reader.read("direct_output", direct, direct, false);
  hidden = reader.read("hidden", {units, units}, {width, width}, true);
  output = reader.read("output", {kCellOutputs, units}, {kCellOutputs, width}, true);
}

Schedule::Schedule(const Bundle &bundle, const char *preset, bool is_direct) {
  const Json &entry = bundle.preset(preset);
  const Json *faint = entry.find("faint_per_mille");
  basis = {entry["most_components"].size(8, 512), entry["threshold_percent"].size(50, 1000) / 100.0,
           entry["refinements"].size(0, 100), faint ? faint->size(0, 1000) / 1000.0 : 0};
  const auto network = [&](const std::string &name) {
    return &networks_.try_emplace(name, bundle, bundle.manifest()["networks"][name]).first->second;
  };
  const std::vector<Json> &entries = entry[is_direct ? "direct" : "iterative"].items();
  require_bundle(!entries.empty() && entries.size() <= kMaxSteps,
                 "a preset has no steps, or too many");
  for (const Json &step : entries) {
    const std::vector<Json> &shift = step["shift"].items();
    require_bundle(shift.size() == 4, "a step's shift does not have four numbers");
    const std::string &rays = step["rays"].string();
    steps.push_back({network(step["network"].string()),
                     rays.empty() ? nullptr : network(rays),
                     step["beams"].boolean(),
                     {shift[0].size(0, 3), shift[1].size(0, 3)},
                     {shift[2].size(0, 3), shift[3].size(0, 3)},
                     static_cast<float>(step["momentum_percent"].size(0, 100)) / 100});
    require_bundle(has_rays() != rays.empty(), "only some of a preset's steps have rays");
  }
}

int Schedule::steps_at(double snr) const {
  const int all = static_cast<int>(steps.size());
  const double share =
      (10 * std::log10(std::max(1e-9, snr)) - kNoStepsDb) / (kAllStepsDb - kNoStepsDb);
  return std::min(all,
                  std::max(static_cast<int>(std::ceil(std::min(share, 1.0) * all)), kLeastSteps));
}

int Schedule::widest() const {
  int most = 0;
  for (const auto &[name, network] : networks_)
    most = std::max({most, network.width, network.components.outputs});
  return most;
}

}  // namespace rcflow::wideband
