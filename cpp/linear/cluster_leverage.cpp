#include "linear/cluster_leverage.hpp"

#include <Eigen/Eigenvalues>
#include <cmath>

#include "groups/structure.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr double kOne = 1 - 1e-9, kZero = 1e-14;  // as eigenvalues of a hat matrix

// The eigenvalues of U_g'U_g and its eigenvectors, from whichever of U_g'U_g and U_g U_g' is smaller.
class Spectrum {
 public:
  Vector values;
  Matrix vectors;

  void compute(const Matrix& rows) {
    const bool is_short = rows.rows() < rows.cols();
    if (is_short) {
      gram_.noalias() = rows * rows.transpose();
    } else {
      gram_.noalias() = rows.transpose() * rows;
    }
    values.resize(0), vectors.resize(rows.cols(), 0);
    if (gram_.size() == 0) return;
    solver_.compute(gram_);
    const Index rank = (solver_.eigenvalues().array() > kZero).count();
    values = solver_.eigenvalues().tail(rank);
    vectors = solver_.eigenvectors().rightCols(rank);
    if (is_short)
      vectors = Matrix(rows.transpose() * vectors) * values.cwiseSqrt().cwiseInverse().asDiagonal();
  }

 private:
  Matrix gram_;
  Eigen::SelfAdjointEigenSolver<Matrix> solver_;
};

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
        Spectrum spectrum;
        Matrix rows, columns;
        for (Index g = first; g < last; ++g) {
          const Index begin = order.starts[g], size = order.starts[g + 1] - begin;
          rows.resize(size, width), columns.resize(size, values.size());
          gather_rows(basis, order, begin, size, weights, rows.data(), size);
          gather_rows(values, order, begin, size, weights, columns.data(), size);
          spectrum.compute(rows);
          const auto lambda = spectrum.values.array();
          const Vector kept = (lambda < kOne).cast<double>(), gap = (lambda < kOne).select(1 - lambda, 1.0);

          // (I - U U')^-p = I + U V diag(((1 - lambda)^-p - 1) / lambda) V'U'
          const Vector change = (kept.array() * gap.array().pow(-power) - 1) / lambda;
          for (Index j = 0; j < values.size(); ++j) {
            const Vector along = spectrum.vectors.transpose() * (rows.transpose() * columns.col(j));
            columns.col(j) += rows * (spectrum.vectors * change.cwiseProduct(along));
            for (Index i = 0; i < size; ++i) {
              const Index row = order.row(begin + i);
              adjusted[j * basis.rows + row] = columns(i, j) / std::sqrt(value_or_one(weights, row));
            }
          }

          const Matrix along = spectrum.vectors.transpose() * contrasts;
          const Matrix spanned = kept.cwiseProduct(spectrum.values).asDiagonal() * along;
          Eigen::Map<Matrix>(result.linked.row(g).data(), width, count) =
              spectrum.vectors * Matrix(gap.cwiseSqrt().cwiseInverse().asDiagonal() * spanned);
          if (whole_own) {
            Eigen::Map<Matrix>(result.own.row(g).data(), count, count) = along.transpose() * spanned;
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
