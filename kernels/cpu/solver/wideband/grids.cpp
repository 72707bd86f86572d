#include "solver/wideband/grids.hpp"

#include "solver/sample_formats.hpp"

namespace rcflow::wideband {
namespace {

// Subbands that are moved together, so that both sides are walked through few cache lines.
constexpr int kRun = 8;

// Calls visit(format, offset in the tensor, offset of the real part in the grid) for each entry.
template <class Visit>
void for_each_entry(const Tensor &tensor, const rcflow_grid_layout &layout, size_t slot,
                    const int32_t *positions, Visit visit) {
  const int run = layout.subband_stride == 1 ? tensor.length : kRun;
  with_format(layout.format, [&](auto format) {
    for (int first = 0; first < tensor.length; first += run) {
      const int end = std::min(first + run, tensor.length);
      ptrdiff_t at = 0;
      for (int row = 0; row < tensor.rows; ++row) {
        for (int column = 0; column < tensor.columns; ++column, at += tensor.stride) {
          const ptrdiff_t signal = static_cast<ptrdiff_t>(slot) * layout.slot_stride +
                                   row * layout.row_stride + column * layout.column_stride;
          for (int k = first; k < end; ++k)
            visit(format, at + k,
                  2 * (signal + (positions ? positions[k] : k) * layout.subband_stride));
        }
      }
    }
  });
}

// Whether a subband's entries are floats that lie together, which a kernel can transpose.
bool is_plain(const Tensor &tensor, const rcflow_grid_layout &layout) {
  return layout.format == RCFLOW_CF32 && (tensor.columns == 1 || layout.column_stride == 1) &&
         (tensor.rows == 1 || layout.row_stride == tensor.columns);
}

void move_plain(Team &team, void (*kernel)(const GridArgs &), const Tensor &tensor,
                const void *grid, const rcflow_grid_layout &layout, size_t slot, float factor) {
  float *first = static_cast<float *>(const_cast<void *>(grid)) +
                 2 * static_cast<ptrdiff_t>(slot) * layout.slot_stride;
  team.share_out(tensor.signals(), grain_for(tensor.length, kMaxLanes), [&](Share share) {
    kernel({first + 2 * share.first, 2 * layout.subband_stride,
            from_entry(signals_of(tensor), share.first), share.count(), tensor.length, factor});
  });
}

}  // namespace

rcflow_grid_layout resolved(rcflow_grid_layout layout, int subbands, int rows, int columns) {
  if (!layout.slot_stride && !layout.subband_stride && !layout.row_stride &&
      !layout.column_stride) {
    layout.column_stride = 1, layout.row_stride = columns, layout.subband_stride = rows * columns;
    layout.slot_stride = subbands * layout.subband_stride;
  }
  if (layout.scale == 0) layout.scale = 1;
  return layout;
}

double normalise(const BandKernels &kernels, const Tensor &slot) {
  clear_padding(slot);
  return scale_to_unit_peak(slot.planes(), slot.size(), kernels.peak(slot.planes(), slot.size()));
}

double load_slot(const Workspace &workspace, const void *grid, const rcflow_grid_layout &layout,
                 size_t slot, const int32_t *positions, const Tensor &to) {
  const BandKernels &kernels = *workspace.kernels.band;
  if (!positions && is_plain(to, layout)) {
    move_plain(*workspace.team, kernels.from_grid, to, grid, layout, slot, 1);
  } else {
    for_each_entry(
        to, layout, slot, positions, [grid, to](auto format, ptrdiff_t at, ptrdiff_t from) {
          const auto *parts = static_cast<const typename decltype(format)::Stored *>(grid) + from;
          to.re[at] = format.decode(parts[0]), to.im[at] = format.decode(parts[1]);
        });
  }
  return layout.scale * normalise(kernels, to);
}

double storable_unit(const BandKernels &kernels, const Tensor &h, double unit, float scale) {
  constexpr double kLeastFactor = 1e-30;
  if (!(unit / scale < kLeastFactor)) return unit;
  const auto part = static_cast<float>(unit / scale / kLeastFactor);
  wideband::scale(kernels, h, part, h);
  return kLeastFactor * scale;
}

uint32_t store_slot(const Workspace &workspace, const Tensor &from, double unit, void *grid,
                    const rcflow_grid_layout &layout, size_t slot) {
  const auto factor = static_cast<float>(unit / layout.scale);
  if (is_plain(from, layout)) {
    move_plain(*workspace.team, workspace.kernels.band->to_grid, from, grid, layout, slot, factor);
    return 0;
  }
  uint32_t saturated = 0;
  for_each_entry(from, layout, slot, nullptr,
                 [=, &saturated](auto format, ptrdiff_t at, ptrdiff_t to) {
                   auto *parts = static_cast<typename decltype(format)::Stored *>(grid) + to;
                   parts[0] = format.encode(from.re[at] * factor, saturated);
                   parts[1] = format.encode(from.im[at] * factor, saturated);
                 });
  return saturated;
}

}  // namespace rcflow::wideband
