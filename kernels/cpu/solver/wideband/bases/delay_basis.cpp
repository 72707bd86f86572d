#include "solver/wideband/bases/delay_basis.hpp"

#include <numeric>

#include "solver/wideband/constants.hpp"

namespace rcflow::wideband {
namespace {

constexpr int kSampleBlock = 48;  // signals that join the covariance at once
// Up to this mean power, single precision tells the energy outside the components as a difference.
constexpr double kMostPowerToSubtract = 1e3;
// Up to this total power over that of the weakest component, it also tells the components apart.
constexpr double kMostSingleRange = 4e6;

// A grid has under six points for each subband of the span, and a basis covers `most` of those.
int most_points(const Segment &band, double period, int most) {
  const int all = static_cast<int>(std::ceil(period * 2 * grid_size(band.span())));
  return band.span() == band.count ? std::min(all, 6 * most + 1) : all;
}

}  // namespace

DelayBasis::DelayBasis(Workspace &workspace, const Segment &band, double period,
                       const BasisSettings &settings)
    : profile(workspace, band),
      kernels_(*workspace.kernels.band),
      band_(band),
      period_(period),
      settings_(settings),
      most_(std::min(settings.most_components, band.count)),
      most_points_(most_points(band, period, most_)),
      may_be_complex_(band.has_gaps()),
      may_refine_(settings.refinements || band.has_gaps()),
      turns_(4 * grid_size(band.span())),
      transform_(workspace, band.count, most_, may_be_complex_),
      eigen_(workspace, most_, may_be_complex_),
      overlaps_(2 * grid_size(band.span())),
      pivots_(most_),
      powers_(most_points_),
      unspanned_(most_points_),
      seen_(most_points_),
      expected_(most_points_),
      vector_memory_(workspace, most_, band.count, may_be_complex_),
      atom_memory_(workspace, most_, most_points_, may_be_complex_),
      weighted_memory_(workspace, most_points_, most_, may_be_complex_),
      model_memory_(workspace, most_, most_, may_be_complex_),
      covariance_memory_(workspace, may_refine_ * most_, most_, may_be_complex_),
      sample_memory_(workspace, may_refine_ * 2 * kSampleBlock, most_, may_be_complex_),
      filter_memory_(workspace, may_refine_ * most_, most_points_, may_be_complex_),
      filtered_memory_(workspace, may_refine_ * most_, most_points_, may_be_complex_),
      phase_memory_(workspace, most_points_, kInterpolated),
      spanned_memory_(workspace, most_, kInterpolated),
      interpolated_memory_(workspace, most_, kInterpolated),
      samples_(workspace.planes(kSampleBlock * round_up(most_, kMaxLanes))) {}

int DelayBasis::fit(const Tensor &data, const Segment &segment) {
  segment_ = segment, is_complex_ = !segment.is_symmetric();
  delays_ = &profile.occupied(data, segment, period_, settings_.threshold);
  if (segment.count == band_.count) plateau_ = delays_->plateau;
  const double share = static_cast<double>(segment.span()) / delays_->grid;
  const double needed = std::min<double>(segment.count, delays_->count * share);
  double error = 0;
  for (int g = 0; g < delays_->count; ++g) error += delays_->power[g] / (delays_->power[g] + 1);
  const double least = std::max(kLeastPower / std::sqrt(data.signals()),
                                std::min(settings_.faint_share * error * share, kMostFaintPower));
  const int most = settings_.most_components;
  if (needed > most || !find_span(least))
    return std::max(2, static_cast<int>(std::ceil(needed / (kFill * most))));

  transform_.set_basis(segment, spanning_vectors(), rank_);
  for (int g = 0; g < delays_->count; ++g) powers_[g] = delays_->power[g] * share;
  const int refinements = settings_.refinements + kGapRefinements * segment.has_gaps();
  if (refinements) measure_covariance(data);
  for (int pass = 0; pass < refinements; ++pass) refine();
  find_components(least);
  return 1;
}

void DelayBasis::measure_overlaps() {
  const int grid = delays_->grid, count = segment_.count, last = segment_.span() - 1;
  const auto turn = turns_.of(2 * grid);
  if (!segment_.has_gaps()) {  // Dirichlet's kernel
    const int64_t spacing = count > 1 ? last / (count - 1) : 1;
    for (int lag = 0; lag < grid; ++lag) {
      const Complex above = turn(count * spacing * lag), below = turn(spacing * lag);
      overlaps_[lag] = (spacing * lag) & (grid - 1) ? above.imag() / (count * below.imag())
                                                    : above.real() * below.real();
    }
    return;
  }
  std::fill_n(overlaps_.begin(), grid, 0);
  for (int k = 0; k < count; ++k)
    overlaps_[segment_.positions[k] - segment_.positions[0]] = 1.0 / count;
  turns_.inverse_dft(overlaps_.data(), grid);
  for (int lag = 0; lag < grid; ++lag) overlaps_[lag] = times(overlaps_[lag], turn(-last * lag));
}

// A pivoted Cholesky factorisation of the delays' Gram matrix. Fails if it needs too many vectors.
bool DelayBasis::find_span(double least) {
  const int points = delays_->count, *point = delays_->points.data();
  const double *power = delays_->power.data();
  double *unspanned = unspanned_.data();
  measure_overlaps();
  atoms_ = atom_memory_.shaped(points, is_complex_);
  std::fill_n(unspanned, points, 1);
  for (rank_ = 0; rank_ < segment_.count; ++rank_) {
    int pivot = 0;
    double missing = 0;
    for (int g = 0; g < points; ++g)
      if (power[g] * unspanned[g] > missing && unspanned[g] > kLeastNorm)
        missing = power[g] * unspanned[g], pivot = g;
    if (rank_ && !(missing >= least)) break;
    if (rank_ == most_) return false;

    const Dense atom = from_entry(atoms_, rank_);
    const int own = point[pivot];
    clear_row(atom);
    for (int g = 0; g < points; ++g) atom.re[g] = overlaps_[std::abs(own - point[g])].real();
    for (int g = 0; is_complex_ && g < points; ++g)
      atom.im[g] = overlaps_[std::abs(own - point[g])].imag() * (g > pivot ? -1 : 1);
    pivots_[rank_] = {pivot, std::sqrt(unspanned[pivot])};
    add_rows(kernels_, atom, transposed(from_entry(atoms_, 0, pivot), true), -1, atoms_, rank_,
             points);
    scale_row(atom, points, 1 / pivots_[rank_].norm);
    for (const double *part : {atom.re, atom.im})
      for (int g = 0; part && g < points; ++g) unspanned[g] -= part[g] * part[g];
  }
  return true;
}

// The pivots' responses, made orthonormal by the factor that find_span left in the atoms.
Dense DelayBasis::spanning_vectors() const {
  const int count = segment_.count, half = count / 2, last = segment_.span() - 1;
  const int32_t *positions = segment_.positions;
  const auto turn = turns_.of(2 * delays_->grid);
  const double unit = 1 / std::sqrt(count), folded_unit = std::sqrt(2.0 / count);
  const Dense vectors = vector_memory_.shaped(count, is_complex_);
  const Dense factor = model_memory_.shaped(rank_, is_complex_);
  for (int r = 0; r < rank_; ++r) {
    const Dense vector = from_entry(vectors, r);
    const int64_t point = delays_->points[pivots_[r].index];
    clear_row(vector);
    for (int k = 0; k < (is_complex_ ? count : half); ++k) {
      const Complex phase = turn((2 * (positions[k] - positions[0]) - last) * point);
      if (is_complex_) {
        set_entry(vector, 0, k, std::conj(phase) * unit);
      } else {
        vector.re[k] = phase.real() * folded_unit, vector.re[half + k] = phase.imag() * folded_unit;
      }
    }
    if (!is_complex_ && count % 2) vector.re[count - 1] = unit;
    set_entry(factor, r, r, pivots_[r].norm);
    for (int later = r + 1; later < rank_; ++later)
      set_entry(factor, r, later, std::conj(entry(atoms_, r, pivots_[later].index)));
  }
  solve_lower(kernels_, factor, rank_, vectors, count);
  return vectors;
}

// Of the data inside the span. With a real basis, only its real part counts.
void DelayBasis::measure_covariance(const Tensor &data) {
  covariance_ = covariance_memory_.zeroed(rank_, rank_, is_complex_);
  for (int first = 0; first < data.signals(); first += kSampleBlock) {
    const int count = std::min(kSampleBlock, data.signals() - first);
    const Planes signals = data.signal(first);
    const Tensor inside = transform_.analyse(data.in(signals, count, 1), samples_);
    const int rows = is_complex_ ? count : 2 * count;
    const Dense conjugates = sample_memory_.zeroed(rows, rank_, is_complex_);
    for (int i = 0; i < count; ++i) {
      const Planes from = inside.signal(i);
      double *re = conjugates.re + i * conjugates.stride;
      double *im =
          is_complex_ ? conjugates.im + i * conjugates.stride : re + count * conjugates.stride;
      for (int r = 0; r < rank_; ++r) re[r] = from.re[r], im[r] = -from.im[r];
    }
    kernels_.double_product({transposed(conjugates, true), conjugates, covariance_, rank_, rows,
                             rank_, 1.0 / data.signals(), true});
  }
}

// What the power delay profile implies inside the span, without the noise.
Dense DelayBasis::modelled_covariance() {
  const int points = delays_->count;
  weighted_ = weighted_memory_.zeroed(points, rank_, is_complex_);
  const Dense to = weighted_, from = atoms_;
  for (int g = 0; g < points; ++g) {
    const double power = powers_[g];
    for (int r = 0; r < rank_; ++r) to.re[g * to.stride + r] = from.re[r * from.stride + g] * power;
    for (int r = 0; is_complex_ && r < rank_; ++r)
      to.im[g * to.stride + r] = -from.im[r * from.stride + g] * power;
  }
  const Dense model = model_memory_.zeroed(rank_, rank_, is_complex_);
  hermitian_product(kernels_, as_left(atoms_), weighted_, model, rank_, points);
  return model;
}

// Scales each delay's power by how much more of it the data hold than the model does.
void DelayBasis::refine() {
  const int points = delays_->count;
  const Dense model = modelled_covariance();
  for (int r = 0; r < rank_; ++r) model.re[r * model.stride + r] += 1;
  factorise(kernels_, model, rank_);
  const Dense filters = filter_memory_.shaped(points, is_complex_);
  const Dense filtered = filtered_memory_.shaped(points, is_complex_);
  std::copy_n(atoms_.re, rank_ * atoms_.stride, filters.re);
  if (is_complex_) std::copy_n(atoms_.im, rank_ * atoms_.stride, filters.im);
  solve_lower(kernels_, model, rank_, filters, points);
  column_overlaps(filters, filters, rank_, points, expected_.data());
  solve_upper(kernels_, model, rank_, filters, points);
  kernels_.double_product(
      {as_left(covariance_), filters, filtered, rank_, rank_, points, 1, false});
  column_overlaps(filters, filtered, rank_, points, seen_.data());
  for (int g = 0; g < points; ++g)
    powers_[g] *= std::max(seen_[g], 0.0) / (expected_[g] + kTiny) + 1e-9;
}

void DelayBasis::find_components(double least) {
  const Dense all = modelled_covariance();
  const double total = std::accumulate(powers_.begin(), powers_.begin() + delays_->count, 0.0);
  eigen_.solve(all, rank_,
               total < kMostSingleRange * least ? Precision::kSingle : Precision::kDouble);
  int weakest = 0;
  while (weakest + 1 < rank_ && !(eigen_.values()[weakest] >= least)) ++weakest;
  variances_ = eigen_.values() + weakest, rotation_ = from_entry(all, 0, weakest);
  transform_.rotate(rotation_, rank_ - weakest);

  double usual = 0, unusual = 0;
  for (int g = 0; g < delays_->count; ++g) {
    const double delay = static_cast<double>(delays_->points[g]) / delays_->grid;
    const bool is_usual = delay >= kEarliestUsual * period_ && delay <= kLatestUsual * period_;
    (is_usual ? usual : unusual) += powers_[g] / segment_.count;
  }
  power_ = usual + unusual, aliased_ = period_ < 1 ? std::min(usual, unusual) : 0;
}

double DelayBasis::outside_gain(const Tensor &data, const Tensor &inside) const {
  const double samples = static_cast<double>(segment_.count - size()) * data.signals();
  if (samples == 0) return 0;
  const bool is_weak = delays_->energy < kMostPowerToSubtract * samples;
  const double power = (is_weak ? delays_->energy - energy(kernels_, inside)
                                : transform_.energy_outside(data, inside)) /
                       samples;
  return power > 1 + kOutsideThreshold / std::sqrt(samples) ? 1 - 1 / power : 0;
}

Dense DelayBasis::interpolation(int first, int count, double *missed) const {
  const int points = delays_->count;
  const int twice_centre = segment_.positions[0] + segment_.positions[segment_.count - 1];
  const auto turn = turns_.of(2 * delays_->grid);
  const Dense phases = phase_memory_.shaped(count, true);
  for (int g = 0; g < points; ++g)
    for (int k = 0; k < count; ++k)
      set_entry(phases, g, k, turn(int64_t{twice_centre - 2 * (first + k)} * delays_->points[g]));
  const Dense spanned = spanned_memory_.shaped(count, true);
  const Dense values = interpolated_memory_.shaped(count, true);
  multiply(kernels_, transposed(weighted_), phases, spanned, rank_, points, count);
  multiply(kernels_, transposed(rotation_), spanned, values, size(), rank_, count);
  std::fill_n(missed, count, power_);
  for (int d = 0; d < size(); ++d) {
    scale_row(from_entry(values, d), count,
              1 / (std::sqrt(segment_.count) * variances_[d] + kTiny));
    for (int k = 0; k < count; ++k) missed[k] -= squared(entry(values, d, k)) * variances_[d];
  }
  for (int k = 0; k < count; ++k) missed[k] = std::max(missed[k], 0.0);
  return values;
}

}  // namespace rcflow::wideband
