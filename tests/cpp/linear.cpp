// Groups, absorbed effects and regressions, on enough rows for several threads to start.
#include <algorithm>
#include <cmath>

#include "absorb/absorber.hpp"
#include "check.hpp"
#include "groups/factorize.hpp"
#include "groups/grams.hpp"
#include "linear/dense.hpp"
#include "linear/k_class.hpp"
#include "linear/long_run.hpp"
#include "linear/qr.hpp"
#include "linear/units.hpp"

namespace panelcraft::check {
namespace {

constexpr Index kRows = 52'000;

void check_factorize(Source& source, std::int64_t spacing) {
  const Index rows = 200'001, levels = 300;
  const std::vector<Code> wanted = source.codes(rows, levels);
  std::vector<std::int64_t> keys;
  for (const Code code : wanted) keys.push_back((code - 100) * spacing);
  std::vector<Code> codes(rows);
  expect("factorize: levels", double(factorize(keys.data(), rows, codes.data()).size()), levels, 0);
  expect("factorize: codes", codes == wanted, true, 0);

  std::string text;
  std::vector<std::int64_t> offsets{0};
  for (const Code code : wanted) {
    text += std::string(spacing > 3 ? 9 : 0, 'w') + std::to_string(1000 + code);
    offsets.push_back(std::int64_t(text.size()));
  }
  expect("text: levels", double(factorize_text(text.data(), offsets.data(), rows, codes.data()).size()),
         levels, 0);
  expect("text: codes", codes == wanted, true, 0);
}

// Rows 2i and 2i + 1 share their levels and weight. A part of the data that is opposite in the two is then
// orthogonal to every effect, and is exactly what absorbing must leave.
void check_absorb(Source& source, const std::string& name, const std::vector<std::vector<Code>>& by_pair) {
  const Index rows = 2 * Index(by_pair[0].size()), width = 3;
  Matrix wanted = source.values(rows, width);
  Vector weights = source.weights(rows);
  for (Index i = 0; i < rows; i += 2) {
    weights[i + 1] = weights[i];
    for (Index j = 0; j < width; ++j) wanted(i + 1, j) = -wanted(i, j);
  }
  Matrix x = wanted;
  std::vector<std::vector<Code>> codes(by_pair.size(), std::vector<Code>(rows));
  std::vector<Effect> effects;
  for (std::size_t e = 0; e < by_pair.size(); ++e) {
    const Index levels = *std::max_element(by_pair[e].begin(), by_pair[e].end()) + 1;
    const Matrix sizes = source.values(levels, width);
    for (Index i = 0; i < rows; ++i) {
      codes[e][i] = by_pair[e][i / 2];
      for (Index j = 0; j < width; ++j) x(i, j) += sizes(codes[e][i], j);
    }
    effects.push_back({{codes[e].data(), rows, levels}});
  }
  Absorber absorber(effects, weights.data());
  const Absorbed absorbed = absorber.solve(Columns::of(x));
  Matrix residuals(rows, width);
  const Matrix r = triangular_factor(Columns::of(x), weights.data(),
                                     {components_of(effects), absorbed.table.data()}, residuals.data());
  expect(name + ": converged", absorbed.report.converged, true, 0);
  expect(name + ": residuals", residuals, wanted, 1e-9);
  expect(name + ": triangle", weighted_cross(r, r), weighted_cross(wanted, wanted, weights));
  if (rows > 10'000) return;
  Vector leverages(rows);
  absorber.leverage(leverages.data());
  expect(name + ": the leverages sum to the rank", leverages.sum(), double(absorber.rank().rank), 1e-10);
}

void check_effects(Source& source) {
  const Index pairs = kRows / 2;
  check_absorb(source, "one effect", {source.codes(500, 20)});
  check_absorb(source, "few levels", {source.codes(500, 40), source.codes(500, 9), source.codes(500, 5)});
  check_absorb(source, "well connected", {source.codes(pairs, 2000), source.codes(pairs, 400)});
  std::vector<Code> workers, firms;  // a long thin ring, which needs the sparse factor
  for (Code i = 0; i < pairs; ++i) workers.push_back(i / 5), firms.push_back(i % 1201);
  check_absorb(source, "ring", {workers, firms, source.codes(pairs, 10)});
}

void check_by_unit(Source& source) {
  const Index periods = 100, units = kRows / periods, width = 3, lags = 2;
  const Matrix x = source.values(kRows, width);
  std::vector<Code> codes;
  std::vector<std::int64_t> positions;
  for (Index i = 0; i < kRows; ++i) codes.push_back(Code(i / periods)), positions.push_back(i % periods);
  Matrix grams(units, packed(0, width)), params(units, width - 1), long_run = Matrix::Zero(width, width);
  for (Index g = 0; g < units; ++g) {
    const Matrix own = x.middleRows(g * periods, periods), gram = weighted_cross(own, own);
    const Matrix slopes =
        solve(gram.block(0, 0, width - 1, width - 1), gram.block(0, width - 1, width - 1, 1));
    for (Index j = 0; j < width; ++j) {
      for (Index i = 0; i <= j; ++i) grams(g, packed(i, j)) = gram(i, j);
      if (j < width - 1) params(g, j) = slopes(j);
    }
    for (Index lag = -lags; lag <= lags; ++lag) {
      const Index shared = periods - std::abs(lag);
      long_run += (1 - double(std::abs(lag)) / (lags + 1)) *
                  weighted_cross(own.middleRows(std::max<Index>(lag, 0), shared),
                                 own.middleRows(std::max<Index>(-lag, 0), shared));
    }
  }
  const Grouping groups{codes.data(), kRows, units};
  expect("cluster_grams", cluster_grams(Columns::of(x), groups, nullptr), grams);
  expect("unit_regressions", unit_regressions(Columns::of(x), groups, nullptr, false).params, params);
  expect("bartlett_sum", bartlett_sum(Columns::of(x), groups, positions.data(), lags), long_run);
}

void check_k_class(Source& source) {
  const Index rows = 200, exogenous = 2, instruments = 4, endogenous = 2;
  const double kappa = 0.9;
  const Matrix sources = source.values(rows, 9), data = times(sources, source.values(9, 9));
  const Matrix z = data.leftCols(exogenous + instruments), y = data.rightCols(1);
  Matrix x(rows, exogenous + endogenous);
  for (Index j = 0; j < x.cols(); ++j) x.col(j) = data.col(j < exogenous ? j : j + instruments);
  const Matrix fitted = times(z, solve(weighted_cross(z, z), weighted_cross(z, x)));
  const Matrix mixed = (1 - kappa) * x + kappa * fitted;
  expect("k_class", k_class(triangular_factor(data), exogenous, instruments, kappa).params,
         solve(weighted_cross(mixed, x), weighted_cross(mixed, y)), 1e-10);
}

void check_dense(Source& source) {
  const Matrix x = source.values(40, 9), gram = weighted_cross(x, x);
  expect("cross", cross(x, x), gram);
  expect("inverse", PositiveDefinite::of(gram)->inverse(), solve(gram, Matrix::Identity(9, 9)));
  const Spectrum spectrum = symmetric_spectrum(gram);
  const Matrix vectors = spectrum.vectors.transpose();
  expect("symmetric_spectrum", weighted_cross(vectors, vectors, spectrum.values), gram);
}

}  // namespace

void check_linear() {
  Source source(2);
  for (const std::int64_t spacing : {3LL, 1LL << 40}) check_factorize(source, spacing);
  check_effects(source);
  check_by_unit(source);
  check_k_class(source);
  check_dense(source);
}

}  // namespace panelcraft::check
