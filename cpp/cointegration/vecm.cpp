#include "cointegration/vecm.hpp"

#include "linear/qr.hpp"

namespace panelcraft {
namespace {

// Calls keep(unit, its eigenvalues, its maximum-eigenvalue statistics) for each unit that is not collinear.
template <class Keep>
void for_spectra(const SeriesPanel& panel, VecmShape shape, const Keep& keep) {
  const Index k = panel.variables();
  for_units(panel, 20 * std::pow(double(k * shape.order), 2), [&](Index i, Sweep& sweep) {
    const Matrix triangle = shape.triangle(panel.unit(i), sweep);
    if (!triangle.size()) return;
    const Vector eigenvalues = ReducedRank(triangle, shape.long_run(k), k, sweep).eigenvalues;
    const Vector steps = -double(panel.length(i) - shape.order) * (-eigenvalues).array().log1p();
    keep(i, eigenvalues, steps);
  });
}

}  // namespace

void VecmShape::load(const MatrixView& unit, Sweep& sweep) const {
  const Index k = unit.cols(), n = unit.rows() - order, first = short_run(k);
  require(johansen_case >= 1 && johansen_case <= 5 && order >= 1 && n > 0,
          "the model does not suit the series");
  sweep.reset(n, first + long_run(k) + k);
  set_deterministic(sweep, unrestricted());
  for (Index t = 0; t < n && restricted(); ++t) sweep[first][t] = johansen_case == 2 ? 1 : double(t);
  for (Index v = 0; v < k; ++v) {
    const auto level = [&](Index lag) { return unit.col(v).segment(order - lag, n); };
    for (Index j = 1; j < order; ++j) sweep[unrestricted() + (j - 1) * k + v] = level(j) - level(j + 1);
    sweep[first + restricted() + v] = level(1);
    sweep[first + long_run(k) + v] = level(0) - level(1);
  }
}

Matrix VecmShape::triangle(const MatrixView& unit, Sweep& sweep) const {
  load(unit, sweep);
  sweep.run(sweep.columns());
  return sweep.rank() == sweep.columns() ? Matrix(sweep.triangle()) : Matrix();
}

ReducedRank::ReducedRank(const Matrix& triangle, Index width, Index k, Sweep& sweep) {
  const Index first = triangle.cols() - width - k;
  sweep.reset(width + k, k);
  for (Index v = 0; v < k; ++v) sweep[v] = triangle.col(first + width + v).segment(first, width + k);
  sweep.run(k);
  Matrix overlap(k, width);  // Q0'Q1
  at_rank_zero = 0;
  for (Index v = 0; v < k; ++v) {
    overlap.row(v) = sweep[v].head(width) / sweep.r(v, v);
    at_rank_zero += 2 * std::log(sweep.r(v, v));
  }
  const Spectrum spectrum = symmetric_spectrum(cross(overlap, overlap));
  const Index count = std::min(k, width);
  eigenvalues = spectrum.values.head(count).cwiseMax(0);
  vectors =
      product(invert_triangle(triangle.block(first, first, width, width)), spectrum.vectors.leftCols(count));
}

Matrix coefficients_given(const Matrix& triangle, const Matrix& beta, Index k, Sweep& sweep) {
  const Index width = beta.rows(), rank = beta.cols(), first = triangle.cols() - width - k,
              count = first + rank;
  const Matrix relations = product(triangle.middleCols(first, width), beta);
  sweep.reset(triangle.rows(), count + k);
  for (Index j = 0; j < first; ++j) sweep[j] = triangle.col(j);
  for (Index j = 0; j < rank; ++j) sweep[first + j] = relations.col(j);
  for (Index v = 0; v < k; ++v) sweep[count + v] = triangle.col(first + width + v);
  sweep.run(count);
  Matrix found(count, k), coefficients(first + width, k);
  for (Index v = 0; v < k; ++v) sweep.solve(count, count + v, found.col(v).data());
  coefficients.topRows(first) = found.topRows(first);
  coefficients.bottomRows(width) = product(beta, found.bottomRows(rank));
  return coefficients;
}

RankStatistics rank_statistics(const SeriesPanel& panel, VecmShape shape) {
  const Index k = panel.variables();
  const Matrix unknown = Matrix::Constant(panel.units(), k, kNaN);
  RankStatistics found{unknown, unknown, unknown};
  for_spectra(panel, shape, [&](Index i, const Vector& eigenvalues, const Vector& steps) {
    for (Index r = 0; r < k; ++r) found.trace(i, r) = steps.tail(k - r).sum();
    found.maxeig.row(i) = steps;
    found.eigenvalues.row(i) = eigenvalues;
  });
  return found;
}

Outcome johansen(const SeriesPanel& panel, VecmShape shape, Index rank) {
  const Index k = panel.variables();
  require(rank >= 0 && rank < k, "the rank must be below the number of variables");
  Matrix units = Matrix::Constant(panel.units(), 2, kNaN);
  for_spectra(panel, shape, [&](Index i, const Vector&, const Vector& steps) {
    units.row(i) << steps.tail(k - rank).sum(), steps[rank];
  });
  const Vector sums = units.colwise().sum();
  return {{{"trace", sums[0]}, {"maxeig", sums[1]}}, {{"trace", "maxeig"}, units}};
}

std::vector<Matrix> johansen_coefficients(const SeriesPanel& panel, VecmShape shape, Index rank) {
  const Index k = panel.variables();
  require(rank >= 0 && rank <= k, "the rank is out of range");
  std::vector<Matrix> coefficients(panel.units());
  for_units(panel, 400, [&](Index i, Sweep& sweep) {
    const Matrix triangle = shape.triangle(panel.unit(i), sweep);
    if (triangle.size())
      coefficients[i] = coefficients_given(
          triangle, ReducedRank(triangle, shape.long_run(k), k, sweep).vectors.leftCols(rank), k, sweep);
  });
  return coefficients;
}

VecmNull::VecmNull(const SeriesPanel& panel, VecmShape shape, std::vector<Matrix> coefficients, Shocks shocks)
    : NullModel(panel),
      vecm_(shape),
      coefficients_(std::move(coefficients)),
      is_gaussian_(shocks == Shocks::normal),
      dates_(panel, std::vector<Index>(panel.units(), shape.order)),
      shocks_(dates_.count, panel.units() * panel.variables()) {
  const Index k = panel.variables(), count = shape.short_run(k) + shape.long_run(k);
  require(dates_.count > 0, "the units share no dates");
  require(Index(coefficients_.size()) == panel.units(), "each unit needs coefficients");
  for_units(panel, 100, [&](Index i, Sweep& sweep) {
    const Matrix& own = coefficients_[i];
    require(own.rows() == count && own.cols() == k, "the coefficients do not suit the model");
    shape.load(panel.unit(i), sweep);
    for (Index v = 0; v < k; ++v) {
      for (Index j = 0; j < count; ++j) sweep[count + v] -= own(j, v) * sweep[j];
      shocks_.col(i * k + v) =
          detrended(sweep[count + v].segment(dates_.first - panel.firsts[i] - shape.order, dates_.count), 1);
    }
  });
  if (is_gaussian_) shocks_ = triangular_factor(shocks_) / std::sqrt(double(dates_.count));
}

void VecmNull::draw(RandomStream& random, SeriesPanel& out) const {
  const Index k = out.variables(), order = vecm_.order, length = out.periods() - order,
              first = vecm_.short_run(k);
  Matrix normal;
  if (is_gaussian_) {
    normal.resize(length, shocks_.cols());
    random.normals(normal.data(), normal.size());
    normal = product(normal, shocks_);
  }
  const std::vector<Code> dates = is_gaussian_ ? std::vector<Code>() : dates_.draw(random, length);
  Vector z = Vector::Ones(first + vecm_.long_run(k));  // one row of [Z2, Z1]
  for (Index i = 0; i < out.units(); ++i) {
    auto y = out.unit(i);
    for (Index t = order; t < y.rows(); ++t) {
      if (vecm_.johansen_case >= 4) z[vecm_.johansen_case == 4 ? first : 1] = double(t - order);
      for (Index v = 0; v < k; ++v) {
        for (Index j = 1; j < order; ++j)
          z[vecm_.unrestricted() + (j - 1) * k + v] = y(t - j, v) - y(t - j - 1, v);
        z[first + vecm_.restricted() + v] = y(t - 1, v);
      }
      const Index date = out.firsts[i] + t - order;
      for (Index v = 0; v < k; ++v) {
        double change = is_gaussian_ ? normal(date, i * k + v) : shocks_(dates[date], i * k + v);
        for (Index j = 0; j < z.size(); ++j) change += coefficients_[i](j, v) * z[j];
        y(t, v) = y(t - 1, v) + change;
      }
    }
  }
}

}  // namespace panelcraft
