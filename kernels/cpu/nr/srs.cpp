// TS 38.211, clause 6.4.1.4. runtime/nr/srs.py is the definition.
#include "nr/sequences.hpp"
#include "nr/signal.hpp"

namespace rcflow::nr {
namespace {

// Every base sequence that hopping can reach is computed once.
class SrsSequences {
 public:
  SrsSequences(const rcflow_srs_options &options, int length)
      : id_(options.sequence_id),
        first_symbol_(static_cast<int>(options.first_symbol)),
        length_(length),
        hops_groups_(options.hopping == RCFLOW_GROUP_HOPPING),
        hops_numbers_(options.hopping == RCFLOW_SEQUENCE_HOPPING && length >= kLeastLengthWithTwo) {
    const int count = hops_groups_ ? kGroups : 1 + hops_numbers_;
    values_.resize(count * length);
    for (int hop = 0; hop < count; ++hop) {
      const int group = static_cast<int>(id_ + hop * hops_groups_) % kGroups;
      base_sequence(length, group, hop * hops_numbers_, &values_[hop * length]);
    }
  }

  void operator()(uint32_t slot, int symbol, std::complex<float> *out) const {
    const int place = static_cast<int>(slot) * kSymbolsPerSlot + first_symbol_ + symbol;
    const uint32_t hop = hops_groups_    ? GoldSequence(id_, 8 * place).take(8) % kGroups
                         : hops_numbers_ ? GoldSequence(id_, place).take(1)
                                         : 0;
    std::copy_n(&values_[hop * length_], length_, out);
  }

 private:
  uint32_t id_;
  int first_symbol_, length_;
  bool hops_groups_, hops_numbers_;
  std::vector<std::complex<float>> values_;
};

void check_srs(const rcflow_srs_options &options, uint32_t symbols) {
  require_argument(options.prbs && options.prbs % 4 == 0 && options.prbs <= kMaxSrsPrbs,
                   "prbs: expected a multiple of 4, from 4 to 272");
  require_argument(is_one_of(options.ports, {1u, 2u, 4u}), "ports: expected 1, 2 or 4");
  require_argument(is_one_of(options.comb, {2u, 4u, 8u}), "comb: expected 2, 4 or 8");
  require_argument(options.comb_offset < options.comb, "comb_offset: expected less than the comb");
  require_argument(options.sequence_id <= kMaxSequenceId, "sequence_id: expected at most 65535");
  require_argument(options.hopping <= RCFLOW_SEQUENCE_HOPPING, "hopping: expected 0, 1 or 2");
  require_argument(std::count(std::begin(kSrsSymbolCounts), std::end(kSrsSymbolCounts), symbols),
                   "symbols: expected 1, 2, 4, 8, 10, 12 or 14");
  require_argument(options.first_symbol <= kSymbolsPerSlot - symbols,
                   "first_symbol: expected all symbols inside the slot");
  require_argument(options.users <= sizeof options.cyclic_shifts, "users: expected at most 12");
}

}  // namespace

Signal srs_signal(const rcflow_srs_options &options) {
  Signal signal{};
  check_srs(options, or_default(options.symbols, 1));
  signal.symbols = signal.occasion_length = static_cast<int>(or_default(options.symbols, 1));
  signal.subcarriers = static_cast<int>(options.prbs) * kSubcarriersPerPrb;
  signal.users = static_cast<int>(or_default(options.users, 1));
  signal.ports = static_cast<int>(options.ports);
  signal.occasions = {0}, signal.amplitude = 1, signal.step = kSubcarriersPerPrb;
  signal.subcarrier_spacing = checked_spacing(options.subcarrier_spacing);
  signal.tx = options.tx.columns ? options.tx : rcflow_panel{1, options.ports, 1, ""};

  const int comb = static_cast<int>(options.comb), tones = signal.subcarriers / comb;
  const int count = comb == 2 ? 8 : comb == 4 ? 12 : 6;
  // Six shifts cannot be shared evenly among four ports, so those always take two combs.
  const bool in_pairs = signal.ports == 4 && count == 6;
  for (int user = 0; user < signal.users; ++user) {
    const int first = options.cyclic_shifts[user];
    require_argument(first < count, "cyclic_shifts: expected under 8, 12 or 6 on comb 2, 4 or 8");
    const bool two_combs = in_pairs || (signal.ports == 4 && first >= count / 2);
    for (int port = 0; port < signal.ports; ++port) {
      const int offset = static_cast<int>(options.comb_offset) + two_combs * (port % 2) * comb / 2;
      const int step = in_pairs ? count * (port / 2) / 2 : count * port / signal.ports;
      signal.add_port({offset % comb, comb, false, false, tones, {}, {}},
                      static_cast<double>((first + step) % count) / count);
    }
  }
  signal.sequence = SrsSequences(options, tones);
  return signal;
}

}  // namespace rcflow::nr
