#include "cointegration/block_diagonal.hpp"

#include <cmath>

#include "support/parallel.hpp"

namespace panelcraft {

Outcome larsson_lyhagen(const SeriesPanel& system, Index units, VecmShape shape, Index rank,
                        Index max_rounds) {
  const Index all = system.variables(), k = all / std::max<Index>(units, 1), restricted = shape.restricted();
  require(system.units() == 1 && units * k == all && rank >= 0 && rank < k,
          "the system does not suit the model");
  const Index width = shape.long_run(all), own_width = shape.long_run(k), others = (units - 1) * rank;
  const double n = double(system.length(0) - shape.order);
  const auto loglik = [&](double log_determinant) { return gaussian_loglik(n, all, log_determinant); };
  Sweep sweep;
  const Matrix triangle = shape.triangle(system.values, sweep);
  if (!triangle.size()) return {{{"loglik", kNaN}, {"loglik_full", kNaN}}};
  const ReducedRank unrestricted(triangle, width, all, sweep);
  const Matrix net = triangle.bottomRightCorner(width + all, width + all);  // [Z1, Z0] net of Z2

  Matrix beta = Matrix::Zero(width, units * rank), relations(net.rows(), units * rank);
  const auto place = [&](Index i, const Matrix& vectors) {
    beta.block(0, i * rank, restricted, rank) = vectors.topLeftCorner(restricted, rank);
    beta.block(restricted + i * k, i * rank, k, rank) = vectors.bottomLeftCorner(k, rank);
    relations.middleCols(i * rank, rank) = product(net.leftCols(width), beta.middleCols(i * rank, rank));
  };
  for (Index i = 0; i < units; ++i) {
    const Matrix own = shape.triangle(system.values.middleCols(i * k, k), sweep);
    if (!own.size()) return {{{"loglik", kNaN}, {"loglik_full", kNaN}}};
    place(i, ReducedRank(own, own_width, k, sweep).vectors);
  }

  std::vector<double> path{loglik(unrestricted.at_rank_zero)};
  bool has_settled = rank == 0;
  for (Index round = 0; round < max_rounds && !has_settled; ++round) {
    check_interrupt();
    const double before = path.back();
    for (Index i = 0; i < units; ++i) {
      sweep.reset(net.rows(), others + own_width + all);
      for (Index j = 0; j < others; ++j) sweep[j] = relations.col(j < i * rank ? j : j + rank);
      for (Index j = 0; j < own_width; ++j) sweep[others + j] = net.col(j < restricted ? j : j + i * k);
      for (Index j = 0; j < all; ++j) sweep[others + own_width + j] = net.col(width + j);
      sweep.run(sweep.columns());
      const ReducedRank best(Matrix(sweep.triangle()), own_width, all, sweep);
      place(i, best.vectors);
      path.push_back(loglik(best.log_determinant(rank)));
    }
    if (std::isnan(path.back())) break;
    has_settled = std::abs(path.back() - before) < 0.5e-8;
  }
  return {{{"loglik", has_settled ? path.back() : kNaN},
           {"loglik_full", loglik(unrestricted.log_determinant(all))}},
          {},
          {{"path", Eigen::Map<const Vector>(path.data(), Index(path.size()))},
           {"beta", beta},
           {"coefficients", coefficients_given(triangle, beta, all, sweep)}}};
}

}  // namespace panelcraft
