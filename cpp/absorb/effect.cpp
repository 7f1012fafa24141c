#include "absorb/effect.hpp"

#include <cmath>

#include "groups/structure.hpp"
#include "linear/qr.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

std::vector<Component> components_of(const std::vector<Effect>& effects) {
  std::vector<Component> components;
  for (const Effect& effect : effects) {
    for (const double* values : effect.basis) components.push_back({effect.groups, values});
  }
  return components;
}

RowMatrix orthogonal_slopes(const Grouping& groups, bool dummies, const Columns& slopes,
                            const double* weights, double* basis) {
  require(groups.rows == slopes.rows, "the codes and columns differ in length");
  const RowOrder order = order_rows(groups);
  const Index first = dummies ? 1 : 0, size = first + slopes.size();
  RowMatrix transforms(groups.levels, size * size);
  const double cost = double(groups.rows) / double(groups.levels + 1) * double(size * size);
  parallel_ranges(groups.levels, 256, cost, [&](Index first_level, Index last_level) {
    Vector norms(size), lengths(size);
    const auto value = [&](Index j, Index row) {
      return j < first ? 1.0 : basis[(j - first) * groups.rows + row];
    };
    for (Index g = first_level; g < last_level; ++g) {
      const auto each_row = [&](const auto& visit) {
        for (Index at = order.starts[g]; at < order.starts[g + 1]; ++at) visit(order.row(at));
      };
      const auto inner = [&](Index a, Index b) {
        double sum = 0;
        each_row([&](Index row) { sum += value_or_one(weights, row) * value(a, row) * value(b, row); });
        return sum;
      };
      Eigen::Map<RowMatrix> transform(transforms.row(g).data(), size, size);
      transform.setIdentity();
      lengths.setZero();
      if (dummies) lengths[0] = std::sqrt(norms[0] = inner(0, 0));
      for (Index j = first; j < size; ++j) {
        double* column = basis + (j - first) * groups.rows;
        each_row([&](Index row) { column[row] = slopes[j - first][row]; });
        lengths[j] = std::sqrt(inner(j, j));
        for (int sweep = 0; sweep < 2; ++sweep) {  // the second removes what cancellation left behind
          for (Index earlier = 0; earlier < j; ++earlier) {
            if (norms[earlier] == 0) continue;
            const double loading = inner(earlier, j) / norms[earlier];
            each_row([&](Index row) { column[row] -= loading * value(earlier, row); });
            transform.col(j) -= loading * transform.col(earlier);
          }
        }
        norms[j] = inner(j, j);
        if (std::sqrt(norms[j]) > kDataPrecision * transform.col(j).cwiseAbs().dot(lengths)) continue;
        norms[j] = 0;
        each_row([&](Index row) { column[row] = 0; });
      }
    }
  });
  return transforms;
}

}  // namespace panelcraft
