#include "solver/wideband/bases/antenna_bases.hpp"

#include <cmath>
#include <string>

#include "solver/wideband/constants.hpp"

namespace rcflow::wideband {
namespace {

// Either way the threads share out the result's rows, so that each finds its own in its cache.
Tensor apply(const AntennaBasis &basis, End end, const Entries<float> &matrix, int outputs,
             float factor, const Tensor &in, Planes memory) {
  const BandKernels &kernels = *basis.kernels;
  const ptrdiff_t length = ptrdiff_t{in.columns} * in.stride;
  if (end == End::kReceiver) {
    const Tensor out = in.in(memory, outputs, in.columns);
    basis.team->share_out(outputs, grain_for(in.size(), 2), [&](Share share) {
      kernels.product({from_row(matrix, share.first),
                       {in.re, in.im, length},
                       from_entry(Rows<float>{out.re, out.im, length}, share.first),
                       share.count(),
                       in.rows,
                       length,
                       factor,
                       false});
    });
    return out;
  }
  const Tensor out = in.in(memory, in.rows, outputs);
  basis.team->share_out(in.rows, grain_for(4 * outputs * length, 2), [&](Share share) {
    for (int row = share.first; row < share.end; ++row)
      kernels.product({matrix, signals_of(in.row(row)), signals_of(out.row(row)), outputs,
                       in.columns, in.stride, factor, false});
  });
  return out;
}

// [beam][position], along one axis of a panel.
std::vector<Complex> axis_beams(int size, int beam_count, int quarters, bool tapered) {
  std::vector<double> taper(size);
  double energy = 0;
  for (int i = 0; i < size; ++i) {
    taper[i] = tapered ? std::pow(std::sin(kPi * (i + 0.5) / size), kTaperExponent) : 1;
    energy += taper[i] * taper[i];
  }
  std::vector<Complex> entries;
  for (int beam = 0; beam < beam_count; ++beam)
    for (int i = 0; i < size; ++i)
      entries.push_back(std::polar(taper[i] / std::sqrt(energy),
                                   -2 * kPi * (beam + quarters / 4.0) * i / beam_count));
  return entries;
}

}  // namespace

Panel::Panel(const rcflow_panel &given) {
  const uint64_t rows = std::max(given.rows, 1u), polarisations = std::max(given.polarisations, 1u);
  require_argument(polarisations <= 2, "options: expected 1 or 2 polarisations");
  require_argument(rows <= kMaxAntennas && given.columns >= 1 &&
                       rows * given.columns * polarisations <= kMaxAntennas,
                   "options: expected 1 to 256 antennas at each end");
  sizes = {static_cast<int>(polarisations), static_cast<int>(rows),
           static_cast<int>(given.columns)};
  const std::string axes = "prc", order = given.order[0] ? std::string(given.order, 3) : axes;
  require_argument(std::is_permutation(axes.begin(), axes.end(), order.begin()) && !given.order[3],
                   "options: expected an order of the letters p, r and c, such as \"pcr\"");
  for (int letter = 2, step = 1; letter >= 0; --letter) {
    const size_t axis = axes.find(order[letter]);
    steps[axis] = step, step *= sizes[axis];
  }
}

bool Panel::has_beams() const { return sizes[1] * sizes[2] >= kLeastBeamPositions; }

void Average::add_axis(int size, double width, bool is_circular) {
  size_ *= size;
  if (size == 1) return;
  const int reach = static_cast<int>(std::min<double>(3 * width, size));
  Axis axis{size, std::min(size, 2 * reach + 1), {}, {}};
  for (int i = 0; i < size; ++i) {
    const size_t first = axis.weights.size();
    double sum = 0;
    for (int j = 0; j < size; ++j) {
      const int apart = std::abs(i - j),
                distance = is_circular ? std::min(apart, size - apart) : apart;
      if (distance > reach) continue;
      axis.sources.push_back(j);
      axis.weights.push_back(static_cast<float>(std::exp(-0.5 * std::pow(distance / width, 2))));
      sum += axis.weights.back();
    }
    for (size_t tap = first; tap < axis.weights.size(); ++tap)
      axis.weights[tap] /= static_cast<float>(sum);
    axis.sources.resize(first + axis.taps, i), axis.weights.resize(first + axis.taps, 0);
  }
  axes_.push_back(std::move(axis));
}

void Average::apply(const BandKernels &kernels, const float *in, float *out, float *spare,
                    ptrdiff_t outer, ptrdiff_t inner) const {
  if (axes_.empty()) std::copy_n(in, outer * inner, out);
  inner *= size_;
  size_t left = axes_.size();
  for (const Axis &axis : axes_) {
    float *to = left-- % 2 ? out : spare;
    inner /= axis.size;
    kernels.average(
        {in, to, outer, inner, axis.size, axis.taps, axis.sources.data(), axis.weights.data()});
    in = to, outer *= axis.size;
  }
}

Tensor AntennaBasis::analyse(End end, const Tensor &in, Planes memory) const {
  return apply(*this, end, as_left(analysis), size, 1, in, memory);
}

Tensor AntennaBasis::synthesise(End end, const Tensor &in, Planes memory) const {
  const float factor = static_cast<float>(antennas) / static_cast<float>(size);
  return apply(*this, end, transposed(analysis, true), antennas, factor, in, memory);
}

AntennaBasis beams(Workspace &workspace, const Panel &panel, std::array<int, 2> shift,
                   int oversampling, bool tapered) {
  AntennaBasis basis{workspace.kernels.band,
                     workspace.team.get(),
                     panel.sizes[0],
                     panel.antennas(),
                     {},
                     {},
                     {},
                     true};
  for (Average *average : {&basis.near, &basis.far})
    average->add_axis(panel.sizes[0], INFINITY, true);
  std::array<std::vector<Complex>, 2> along;
  std::array<int, 2> counts;
  for (int axis = 0; axis < 2; ++axis) {
    const int size = panel.sizes[axis + 1], factor = size > 2 ? oversampling : 1;
    basis.size *= counts[axis] = factor * size;
    along[axis] = axis_beams(size, counts[axis], shift[axis], tapered && size >= kLeastTapered);
    basis.near.add_axis(counts[axis], factor * kNearWidth, true);
    basis.far.add_axis(counts[axis], factor * kFarWidth, true);
  }
  basis.analysis = float_rows(workspace, basis.size, basis.antennas);
  const int rows = panel.sizes[1], columns = panel.sizes[2];
  for (int beam = 0; beam < basis.size; ++beam) {
    const int polarisation = beam / counts[1] / counts[0];
    const int vertical = beam / counts[1] % counts[0], horizontal = beam % counts[1];
    for (int row = 0; row < rows; ++row)
      for (int column = 0; column < columns; ++column)
        set_entry(basis.analysis, beam,
                  polarisation * panel.steps[0] + row * panel.steps[1] + column * panel.steps[2],
                  times(along[0][vertical * rows + row], along[1][horizontal * columns + column]));
  }
  return basis;
}

Eigenbasis::Eigenbasis(Workspace &workspace, int antennas)
    : covariance_(workspace, antennas, antennas),
      solver_(workspace, antennas, true),
      basis_{workspace.kernels.band,
             workspace.team.get(),
             antennas,
             antennas,
             float_rows(workspace, antennas, antennas),
             {},
             {},
             false} {
  basis_.near.add_axis(antennas, kNearWidth, false),
      basis_.far.add_axis(antennas, kFarWidth, false);
}

const AntennaBasis &Eigenbasis::of(End end, const Tensor &samples, Precision precision) {
  const ptrdiff_t row = ptrdiff_t{samples.columns} * samples.stride;
  const Dense covariance = covariance_.zeroed(basis_.size, basis_.size, true);
  // A later row of the triangle is longer, so a turn takes two rows from each end.
  const int last = (basis_.size - 1) / 2 * 2;
  basis_.team->share_out(last / 4 + 1, grain_for(2 * samples.size()), [&](Share share) {
    const auto two_rows = [&](int first) {
      end == End::kReceiver ? basis_.kernels->gram({samples.re, samples.im, row}, basis_.size,
                                                   first, row, 1, 0, covariance)
                            : basis_.kernels->gram(signals_of(samples), basis_.size, first,
                                                   samples.stride, samples.rows, row, covariance);
    };
    for (int first = 2 * share.first; first < 2 * share.end; first += 2) {
      two_rows(first);
      if (last - first != first) two_rows(last - first);
    }
  });
  mirror_lower(covariance, basis_.size);
  // With few samples, single precision would mix the faintest of them with the null space.
  const bool is_singular = samples.signals() / basis_.size * samples.length < basis_.size;
  solver_.solve(covariance, basis_.size, is_singular ? Precision::kDouble : precision);
  for (int i = 0; i < basis_.size; ++i)
    for (int j = 0; j < basis_.size; ++j)
      set_entry(basis_.analysis, j, i, std::conj(entry(covariance, i, j)));
  return basis_;
}

}  // namespace rcflow::wideband
