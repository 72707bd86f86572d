#include "nr/sequences.hpp"

#include <algorithm>
#include <cmath>

#include "model/workspace.hpp"
#include "nr/constants.hpp"

namespace rcflow::nr {
namespace {

int prime_below(int number) {
  for (int candidate = number - 1;; --candidate) {
    int divisor = 2;
    while (candidate % divisor) ++divisor;
    if (divisor == candidate) return candidate;
  }
}

}  // namespace

GoldSequence::GoldSequence(uint32_t seed, int first) : second_(seed) {
  for (int left = kGoldDiscarded + first; left > 0; left -= kMostBits)
    take(std::min(left, kMostBits));
}

void base_sequence(int length, int group, int number, std::complex<float> *out) {
  const char *const tables[] = {kPhasesOf6, kPhasesOf12, kPhasesOf18, kPhasesOf24};
  const int prime = prime_below(length), twice_root = 2 * prime * (group + 1) / 31;
  const int64_t root = (twice_root + 1) / 2 + (twice_root % 2 ? -number : number);
  for (int n = 0; n < length; ++n) {
    const int m = n % prime;
    double half_turns = -static_cast<double>(root * m * (m + 1) % (2 * prime)) / prime;
    if (length == 30) half_turns = -((group + 1) * (n + 1) * (n + 2) % 62) / 31.0;
    if (length < 30)
      half_turns = (2 * (tables[length / 6 - 1][group * (length + 1) + n] - '0') - 3) / 4.0;
    out[n] = std::polar(1.0, kPi * half_turns);
  }
}

}  // namespace rcflow::nr
