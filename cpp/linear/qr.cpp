#include "linear/qr.hpp"

#include <algorithm>
#include <cmath>

#include "groups/sums.hpp"
#include "linear/accumulator.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using simd::kLanes;

void fill_tile(const Columns& x, const Fitted& fitted, const std::vector<simd::TableLink>& links, Index begin,
               Index count, Accumulator& into) {
  const Index width = table_width(x.size());
  for (Index first = 0; first < width; first += kLanes) {
    const double* sources[kLanes];
    for (Index j = 0; j < kLanes; ++j) {
      double* own = into.column(first + j);
      sources[j] = first + j < x.size() ? x[first + j].read(begin, count, own) : own;
      if (links.empty() && sources[j] != own) std::copy_n(sources[j], count, own);
    }
    if (links.empty()) continue;
    simd::kernels().subtract(sources, count, links.data(), Index(links.size()), fitted.table + first, width,
                             into.column(first), Accumulator::kStride);
  }
}

}  // namespace

Matrix triangular_factor(const Columns& x, const double* weights, const Fitted& fitted, double* residuals) {
  for (const auto& component : fitted.components) {
    require(component.groups.rows == x.rows, "the codes and columns differ in length");
  }
  const Index columns = x.size();
  const std::vector<Index> offsets = table_offsets(fitted.components);
  // Long chunks keep threads from waiting on the same fresh large page of `residuals`.
  const Index chunk = std::clamp(x.rows / 16 / kTileRows * kTileRows, kChunkRows, 16 * kChunkRows);
  const Team team(ceil_div(x.rows, chunk), double(x.rows) * double(columns * columns));
  Accumulator total(columns);
  std::vector<Accumulator> partials(team.slots(), total);

  const auto factor_chunk = [&](Index task, int slot) {
    Accumulator& partial = partials[slot];
    partial.r.setZero();
    std::vector<simd::TableLink> links(fitted.components.size());
    const Index last = std::min(x.rows, (task + 1) * chunk);
    for (Index begin = task * chunk; begin < last; begin += kTileRows) {
      if (begin / kTileRows % 16 == 15) check_interrupt();
      const Index count = std::min(kTileRows, last - begin);
      for (std::size_t c = 0; c < links.size(); ++c) {
        const Component& component = fitted.components[c];
        links[c] = {component.groups.codes + begin, component.values ? component.values + begin : nullptr,
                    offsets[c]};
      }
      fill_tile(x, fitted, links, begin, count, partial);
      for (Index j = 0; residuals && j < columns; ++j) {
        std::copy_n(partial.column(j), count, residuals + j * x.rows + begin);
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
    r.topLeftCorner(j + 1, j + 1).triangularView<Eigen::Upper>().solveInPlace(inverse.col(j).head(j + 1));
  }
  return inverse;
}

}  // namespace panelcraft
