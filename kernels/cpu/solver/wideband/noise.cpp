#include "solver/wideband/noise.hpp"

namespace rcflow::wideband {
namespace {

// Single precision finds eigenvalues down to this share of the largest. Under it, they are found
// again from samples that have been rotated, so that the strong ones no longer swamp them.
constexpr double kLeastEigenvalueShare = 1e-5;

double antenna_floor(const Tensor &z, int64_t measured, const NoiseTools &tools) {
  const auto fewer = static_cast<int>(std::min<int64_t>(z.rows, measured));
  const auto more = static_cast<double>(std::max<int64_t>(z.rows, measured));
  // Noise alone spreads the eigenvalues up to the edge of the Marchenko-Pastur law.
  const double edge = 1 + std::sqrt(fewer / more), clip = 1.1 * edge * edge;
  const AntennaBasis &basis = tools.eigenbasis.of(End::kReceiver, z);
  const double *strongest = tools.eigenbasis.values() + z.rows - fewer;
  if (lowest_plateau(strongest, fewer, clip).level < kLeastEigenvalueShare * strongest[fewer - 1])
    tools.eigenbasis.of(End::kReceiver, basis.analyse(End::kReceiver, z, tools.band),
                        Precision::kDouble);
  return lowest_plateau(strongest, fewer, clip).level / more;
}

// Gaps spread the paths over all delays. What is left once they are taken out is the noise.
double without_sidelobes(const Tensor &z, double noise, const NoiseTools &tools) {
  const double least = 1e-10 * energy(tools.kernels, z) / z.signals() / z.length;
  const Tensor whitened = z.in(tools.band);
  for (int pass = 0; pass < kGapPasses && noise > least; ++pass) {
    scale(tools.kernels, z, static_cast<float>(1 / std::sqrt(noise)), whitened);
    double outside = 0, free = 0;
    tools.basis.for_each_segment(whitened, [&] {
      const BandTransform &transform = tools.basis.transform();
      outside += transform.energy_outside(whitened, transform.analyse(whitened, tools.components));
      free += tools.basis.segment().count - transform.size();
    });
    if (free < kLeastFreeShare * z.length || outside > 0.5 * free * z.signals()) break;
    noise *= outside / (free * z.signals());
  }
  return noise;
}

}  // namespace

double delay_floor(DelayProfile &profile, const Tensor &data, const Segment &band) {
  const double clip = noise_clip(data.signals());
  double noise = INFINITY;
  for (const double steepness : {kGentleSteepness, kSteepSteepness})
    noise = std::min(noise, lowest_plateau(profile.periodogram(data, band, steepness),
                                           grid_size(band.span()), clip)
                                .level);
  return noise;
}

NoiseEstimate estimate_noise(const Problem &problem, const Tensor &y, const Tensor &z,
                             const NoiseTools &tools) {
  const BandPilots &pilots = problem.pilots;
  const int64_t measured = pilots.measurements();
  const int64_t spare = spare_samples(pilots, y);
  if (spare >= kEnoughSamples) {  // pilot directions that no channel reaches
    const Tensor rest = y.row(0).in(tools.row);
    double unexplained = 0;
    for (int row = 0; row < y.rows; ++row) {
      pilots.adjoint.apply(z.row(row), rest);
      add(y.row(row), -1, rest, rest);
      unexplained += energy(tools.kernels, rest);
    }
    return {unexplained / static_cast<double>(spare), false};
  }

  const double by_antenna = antenna_floor(z, measured, tools);
  const Segment band = problem.band();
  if (pilots.vary() && (pilots.period == 1 || band.has_gaps())) return {by_antenna, true};
  // Pilots that repeat along the band copy the paths to other delays, and leave the rest free.
  const Tensor &data = pilots.vary() ? y : z;
  const double noise =
      std::min(kAntennaMargin * by_antenna, delay_floor(tools.basis.profile, data, band));
  return {band.has_gaps() ? without_sidelobes(z, noise, tools) : noise, false};
}

}  // namespace rcflow::wideband
