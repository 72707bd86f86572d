// TS 38.211, clause 6.4.1.1. runtime/nr/dmrs.py is the definition.
#include "nr/sequences.hpp"
#include "nr/signal.hpp"

namespace rcflow::nr {
namespace {

// A row of Tables 6.4.1.1.3-3 and -4, which holds up to the duration of the next.
struct PositionRow {
  uint32_t mapping_type, length, duration;
  uint8_t later[3][3];  // for each number of additional positions; 0 is none
};

constexpr PositionRow kPositionRows[] = {
    {RCFLOW_MAPPING_A, 1, 4, {}},
    {RCFLOW_MAPPING_A, 1, 8, {{7}, {7}, {7}}},
    {RCFLOW_MAPPING_A, 1, 10, {{9}, {6, 9}, {6, 9}}},
    {RCFLOW_MAPPING_A, 1, 12, {{9}, {6, 9}, {5, 8, 11}}},
    {RCFLOW_MAPPING_A, 1, 13, {{11}, {7, 11}, {5, 8, 11}}},
    {RCFLOW_MAPPING_B, 1, 1, {}},
    {RCFLOW_MAPPING_B, 1, 5, {{4}, {4}, {4}}},
    {RCFLOW_MAPPING_B, 1, 8, {{6}, {3, 6}, {3, 6}}},
    {RCFLOW_MAPPING_B, 1, 10, {{8}, {4, 8}, {3, 6, 9}}},
    {RCFLOW_MAPPING_B, 1, 12, {{10}, {5, 10}, {3, 6, 9}}},
    {RCFLOW_MAPPING_A, 2, 4, {}},
    {RCFLOW_MAPPING_A, 2, 10, {{8}}},
    {RCFLOW_MAPPING_A, 2, 13, {{10}}},
    {RCFLOW_MAPPING_B, 2, 5, {}},
    {RCFLOW_MAPPING_B, 2, 8, {{5}}},
    {RCFLOW_MAPPING_B, 2, 10, {{7}}},
    {RCFLOW_MAPPING_B, 2, 12, {{9}}},
};

rcflow_dmrs_options completed(rcflow_dmrs_options given) {
  const bool is_a = given.mapping_type == RCFLOW_MAPPING_A;
  require_argument(given.prbs && given.prbs <= kMaxPuschPrbs, "prbs: expected 1 to 275");
  require_argument(given.first_prb <= kMaxFirstPrb, "first_prb: expected at most 2473");
  require_argument(given.mapping_type <= RCFLOW_MAPPING_B, "mapping_type: expected 0 or 1");
  require_argument(given.first_symbol < (is_a ? 1u : kSymbolsPerSlot),
                   "first_symbol: expected 0 for mapping type A, and at most 13 for type B");
  given.users = or_default(given.users, 1), given.config_type = or_default(given.config_type, 1);
  given.length = or_default(given.length, 1);
  given.type_a_position = or_default(given.type_a_position, 2);
  given.symbols = or_default(given.symbols, kSymbolsPerSlot - given.first_symbol);
  given.cdm_groups_without_data = or_default(given.cdm_groups_without_data, 2);
  require_argument(given.config_type <= 2, "config_type: expected 1 or 2");
  require_argument(given.length <= 2, "length: expected 1 or 2");
  require_argument(is_one_of(given.type_a_position, {2u, 3u}), "type_a_position: expected 2 or 3");
  const uint32_t most = given.length == 2 ? 1 : is_a && given.type_a_position == 3 ? 2 : 3;
  require_argument(given.additional_position <= most,
                   "additional_position: expected at most 3; 2 with type_a_position 3; and 1 with "
                   "double symbols");
  require_argument(given.cdm_groups_without_data <= given.config_type + 1,
                   "cdm_groups_without_data: expected at most 2 for type 1, and 3 for type 2");
  require_argument(given.scrambling_id <= kMaxScramblingId,
                   "scrambling_id: expected at most 65535");
  require_argument(given.n_scid <= 1, "n_scid: expected 0 or 1");
  require_argument(given.layers && given.layers <= kMaxLayers, "layers: expected 1 to 4");
  require_argument(given.users <= sizeof given.ports / given.layers,
                   "users: expected at most 12 layers in all");
  return given;
}

std::vector<int> positions_of(const rcflow_dmrs_options &options) {
  const uint32_t first = options.mapping_type == RCFLOW_MAPPING_A ? options.type_a_position : 0;
  const PositionRow *found = nullptr;
  for (const PositionRow &row : kPositionRows)
    if (row.mapping_type == options.mapping_type && row.length == options.length &&
        row.duration <= options.symbols)
      found = &row;
  require_argument(found && options.symbols >= first + options.length &&
                       options.symbols <= kSymbolsPerSlot - options.first_symbol,
                   "symbols: expected enough to hold the DMRS, and all inside the slot");
  std::vector<int> positions{static_cast<int>(first)};
  for (int i = 0; options.additional_position && i < 3; ++i)
    if (const int later = found->later[options.additional_position - 1][i])
      positions.push_back(later);
  return positions;
}

}  // namespace

Signal dmrs_signal(const rcflow_dmrs_options &given) {
  const rcflow_dmrs_options options = completed(given);
  Signal signal{};
  signal.occasions = positions_of(options);
  signal.symbols = static_cast<int>(options.symbols);
  signal.subcarriers = static_cast<int>(options.prbs) * kSubcarriersPerPrb;
  signal.users = static_cast<int>(options.users), signal.ports = static_cast<int>(options.layers);
  signal.occasion_length = static_cast<int>(options.length);
  signal.amplitude = std::sqrt(options.cdm_groups_without_data);
  signal.step = kDmrsSteps[options.config_type - 1], signal.fills_grid = true;
  signal.subcarrier_spacing = checked_spacing(options.subcarrier_spacing);
  signal.tx = {1, static_cast<uint32_t>(signal.columns()), 1, ""};

  const bool paired = options.config_type == 2;
  const int groups = paired ? 3 : 2, tones_per_prb = kSubcarriersPerPrb / groups;
  const int tones = signal.subcarriers / groups;
  for (int index = 0; index < signal.users * signal.ports; ++index) {
    const int port = options.ports[index], group = port / 2 % groups;
    require_argument(port < 2 * groups * signal.occasion_length,
                     "ports: expected under 4 for type 1 and 6 for type 2, or twice that with "
                     "double symbols");
    require_argument(group < static_cast<int>(options.cdm_groups_without_data),
                     "cdm_groups_without_data: expected enough to include every port's group");
    signal.add_port(
        {paired ? 2 * group : group, paired ? 6 : 2, paired, port >= 2 * groups, tones, {}, {}},
        port % 2 / 2.0);
  }
  signal.sequence = [=](uint32_t slot, int symbol, std::complex<float> *out) {
    const uint32_t count = kSymbolsPerSlot * slot + options.first_symbol + symbol + 1;
    const uint32_t twice_id = 2 * options.scrambling_id;
    const uint32_t seed = ((count * (twice_id + 1) << 17) + twice_id + options.n_scid) & 0x7FFFFFFF;
    GoldSequence sequence(seed, 2 * tones_per_prb * static_cast<int>(options.first_prb));
    constexpr float kPart = 0.70710678f;
    static constexpr std::complex<float> kQpsk[] = {
        {kPart, kPart}, {-kPart, kPart}, {kPart, -kPart}, {-kPart, -kPart}};
    for (int n = 0; n < tones;) {
      uint32_t bits = sequence.take(GoldSequence::kMostBits);
      for (const int end = std::min(n + GoldSequence::kMostBits / 2, tones); n < end; bits >>= 2)
        out[n++] = kQpsk[bits & 3];
    }
  };
  return signal;
}

}  // namespace rcflow::nr
