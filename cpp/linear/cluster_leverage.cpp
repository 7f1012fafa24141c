#include "linear/cluster_leverage.hpp"

#include <cmath>

#include "groups/structure.hpp"
#include "linear/dense.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr double kOne = 1 - 1e-9, kZero = 1e-14;  // as eigenvalues of a hat matrix

// The eigenvalues of U_g'U_g that are not zero, and their vectors, from the smaller of U_g'U_g and U_g U_g'.
Spectrum spectrum_of(const Matrix& rows) {
  const bool is_short = rows.rows() < rows.cols();
  const Matrix tall = is_short ? Matrix(rows.transpose()) : rows;
  const Spectrum whole = symmetric_spectrum(cross(tall, tall));
  const Index rank = (whole.values.array() > kZero).count();
  Spectrum kept{whole.values.head(rank), whole.vectors.leftCols(rank)};
  if (is_short)
    kept.vectors = product(tall, kept.vectors) * kept.values.cwiseSqrt().cwiseInverse().asDiagonal();
  return kept;
}

}  // namespace

ClusterLeverage cluster_leverage(const Columns& basis, const Grouping& clusters, const double* weights,
                                 double power, const Columns& values, double* adjusted,
                                 const Matrix& contrasts, bool whole_own) {
  require(basis.rows == clusters.rows && values.rows == clusters.rows && contrasts.rows() == basis.size(),
          "the shapes differ");
  const RowOrder order = order_rows(clusters);
  const Index width = basis.size(), count = contrasts.cols(),
              rows_each = basis.rows / (clusters.levels + 1) + 1;
  ClusterLeverage result{RowMatrix(clusters.levels, count * width),
                         RowMatrix(clusters.levels, whole_own ? count * count : count),
                         {}};
  Matrix alone(count, clusters.levels);
  parallel_ranges(
      clusters.levels, 512 / rows_each + 1, double(rows_each * width * width), [&](Index first, Index last) {
        Matrix rows, columns;
        for (Index g = first; g < last; ++g) {
          const Index begin = order.starts[g], size = order.starts[g + 1] - begin;
          rows.resize(size, width), columns.resize(size, values.size());
          gather_rows(basis, order, begin, size, weights, rows.data(), size);
          gather_rows(values, order, begin, size, weights, columns.data(), size);
          const Spectrum spectrum = spectrum_of(rows);
          const auto lambda = spectrum.values.array();
          const Vector kept = (lambda < kOne).cast<double>(), gap = (lambda < kOne).select(1 - lambda, 1.0);

          // (I - U U')^-p = I + U V diag(((1 - lambda)^-p - 1) / lambda) V'U'
          const Vector change = (kept.array() * gap.array().pow(-power) - 1) / lambda;
          const Matrix changed = change.asDiagonal() * cross(spectrum.vectors, cross(rows, columns));
          columns += product(rows, product(spectrum.vectors, changed));
          for (Index j = 0; j < values.size(); ++j) {
            for (Index i = 0; i < size; ++i) {
              const Index row = order.row(begin + i);
              adjusted[j * basis.rows + row] = columns(i, j) / std::sqrt(value_or_one(weights, row));
            }
          }

          const Matrix along = cross(spectrum.vectors, contrasts);
          const Matrix spanned = kept.cwiseProduct(spectrum.values).asDiagonal() * along;
          Eigen::Map<Matrix>(result.linked.row(g).data(), width, count) =
              product(spectrum.vectors, Matrix(gap.cwiseSqrt().cwiseInverse().asDiagonal() * spanned));
          if (whole_own) {
            Eigen::Map<Matrix>(result.own.row(g).data(), count, count) = cross(along, spanned);
          } else {
            result.own.row(g) = along.cwiseProduct(spanned).colwise().sum();
          }
          alone.col(g) = along.cwiseAbs2().transpose().lazyProduct((1 - kept.array()).matrix());
        }
      });
  result.alone = alone.rowwise().sum();
  return result;
}

}  // namespace panelcraft
