#include "linear/qr.hpp"

#include <algorithm>
#include <cmath>

#include "linear/accumulator.hpp"
#include "support/parallel.hpp"

namespace panelcraft {

Matrix triangular_factor(const Columns& x, const double* weights, const Fitted& fitted, double* residuals) {
  // An interruption waits for the other threads' tasks, so those of a wide matrix are short.
  const Index columns = x.size(), chunk = columns > 64 ? kChunkRows : writing_chunk(x.rows);
  const Team team(ceil_div(x.rows, chunk), double(x.rows) * double(columns * columns));
  Accumulator total(columns);
  std::vector<Accumulator> partials(team.slots(), total);

  const auto factor_chunk = [&](Index task, int slot) {
    Accumulator& partial = partials[slot];
    partial.r.setZero();
    TileReader reader(x, fitted, partial.column(0));
    const Index last = std::min(x.rows, (task + 1) * chunk);
    for (Index begin = task * chunk; begin < last; begin += kTileRows) {
      if (begin / kTileRows % 16 == 15 || columns > 64) check_interrupt();
      const Index count = std::min(kTileRows, last - begin);
      const double* const* values = reader.read(begin, count);
      for (Index j = 0; j < columns; ++j) {
        if (values[j] != partial.column(j)) std::copy_n(values[j], count, partial.column(j));
        if (residuals) std::copy_n(values[j], count, residuals + j * x.rows + begin);
      }
      if (weights) {
        double buffer[kTileRows];
        Eigen::Map<Eigen::ArrayXd> roots(buffer, count);
        roots = Eigen::Map<const Eigen::ArrayXd>(weights + begin, count).sqrt();
        for (Index j = 0; j < columns; ++j) Eigen::Map<Eigen::ArrayXd>(partial.column(j), count) *= roots;
      }
      partial.fold_tile(count);
    }
  };
  team.run(factor_chunk, [&](Index task, int slot) {
    if (task == 0) {
      total.r = partials[slot].r;
    } else {
      total.fold(partials[slot].r);
    }
  });
  return total.with_positive_diagonal();
}

Matrix triangular_factor(const Matrix& x) {
  Accumulator total(x.cols());
  total.fold(x);
  return total.with_positive_diagonal();
}

std::vector<Index> independent_columns(const Matrix& r, const Vector& noise) {
  require(noise.size() == r.cols(), "one noise level per column is needed");
  Matrix work = r;  // its first kept.size() columns become the triangle of the kept columns
  Vector kept_noise(r.cols());
  std::vector<Index> kept;
  for (Index j = 0; j < r.cols() && Index(kept.size()) < r.rows(); ++j) {
    check_interrupt();
    const Index rank = Index(kept.size());
    Index end = r.rows();
    while (end > rank + 1 && work(end - 1, j) == 0) --end;
    auto outside = work.col(j).segment(rank, end - rank);
    const Vector loadings =
        work.topLeftCorner(rank, rank).triangularView<Eigen::Upper>().solve(work.col(j).head(rank));
    const double distance = outside.stableNorm();
    if (!(distance > noise[j] + loadings.cwiseAbs().dot(kept_noise.head(rank)))) continue;

    // Reflect the part outside the span onto its first entry, in this column and all later ones.
    const double diagonal = -std::copysign(distance, outside[0]);
    Vector direction = outside / distance;
    direction[0] -= diagonal / distance;
    direction.normalize();
    for (Index later = j + 1; later < r.cols(); ++later) {
      auto part = work.col(later).segment(rank, end - rank);
      part -= 2 * direction.dot(part) * direction;
    }
    outside[0] = diagonal;
    if (rank != j) work.col(rank) = work.col(j);
    kept_noise[rank] = noise[j];
    kept.push_back(j);
  }
  return kept;
}

Matrix invert_triangle(const Matrix& r) {
  require(r.rows() == r.cols(), "the triangle must be square");
  Matrix inverse = Matrix::Identity(r.rows(), r.rows());
  for (Index j = 0; j < r.cols(); ++j) {
    if (j % 64 == 63) check_interrupt();
    r.topLeftCorner(j + 1, j + 1).triangularView<Eigen::Upper>().solveInPlace(inverse.col(j).head(j + 1));
  }
  return inverse;
}

}  // namespace panelcraft
