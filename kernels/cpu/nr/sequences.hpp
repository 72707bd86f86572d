// The sequences of TS 38.211, clause 5.2. runtime/nr/sequences.py is the definition.
#pragma once

#include <complex>
#include <cstdint>

namespace rcflow::nr {

// The pseudo-random sequence c(n), from n = `first` on.
class GoldSequence {
 public:
  static constexpr int kMostBits = 28;

  GoldSequence(uint32_t seed, int first);

  // The next `count` bits, at most kMostBits, with the earliest lowest.
  uint32_t take(int count) {
    const uint32_t mask = (1u << count) - 1, bits = (first_ ^ second_) & mask;
    const uint32_t feedback = second_ ^ second_ >> 1 ^ second_ >> 2 ^ second_ >> 3;
    first_ = first_ >> count | ((first_ ^ first_ >> 3) & mask) << (31 - count);
    second_ = second_ >> count | (feedback & mask) << (31 - count);
    return bits;
  }

 private:
  uint32_t first_ = 1, second_;
};

// The low-PAPR sequence for u = `group` and v = `number`. `length` is a multiple of 6.
void base_sequence(int length, int group, int number, std::complex<float> *out);

}  // namespace rcflow::nr
