#include "groups/grams.hpp"

#include <algorithm>

#include "groups/structure.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

RowMatrix cluster_grams(const Columns& x, const Grouping& clusters, const double* weights) {
  require(x.rows == clusters.rows, "the codes and columns differ in length");
  const auto& kernels = simd::kernels();
  const RowOrder order = order_rows(clusters);
  const Index size = x.size(), rows_each = x.rows / (clusters.levels + 1) + 1;
  RowMatrix grams = RowMatrix::Zero(clusters.levels, packed(0, size));
  parallel_ranges(clusters.levels, kChunkRows / 4 / rows_each + 1, double(rows_each * grams.cols()),
                  [&](Index first, Index last) {
                    Matrix tile(kTileRows, size);
                    std::vector<const double*> columns;
                    for (Index j = 0; j < size; ++j) columns.push_back(tile.col(j).data());
                    for (Index g = first; g < last; ++g) {
                      for (Index begin = order.starts[g]; begin < order.starts[g + 1]; begin += kTileRows) {
                        const Index count = std::min(kTileRows, order.starts[g + 1] - begin);
                        if (count == kTileRows) check_interrupt();
                        gather_rows(x, order, begin, count, weights, tile.data(), kTileRows);
                        const Index height = ceil_div(count, simd::kRowMultiple) * simd::kRowMultiple;
                        tile.middleRows(count, height - count).setZero();
                        for (Index j = 0; j < size; ++j)
                          kernels.add_dots(columns.data(), j + 1, &columns[j], 1, height,
                                           &grams(g, packed(0, j)), 0);
                      }
                    }
                  });
  return grams;
}

}  // namespace panelcraft
