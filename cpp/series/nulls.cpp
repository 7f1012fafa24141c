#include "series/nulls.hpp"

#include <numeric>

#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// By Durbin's recursion. Every autocovariance has the same divisor, so the fit is stationary.
Vector yule_walker(const Vector& x, Index order) {
  Vector moments(order + 1), coefficients(order);
  for (Index j = 0; j <= order; ++j) moments[j] = x.head(x.size() - j).dot(x.tail(x.size() - j));
  double variance = moments[0];
  for (Index p = 0; p < order; ++p) {
    const double partial =
        (moments[p + 1] - coefficients.head(p).dot(moments.segment(1, p).reverse())) / variance;
    coefficients.head(p) -= partial * Vector(coefficients.head(p).reverse());
    coefficients[p] = partial;
    variance *= 1 - partial * partial;
  }
  return coefficients;
}

std::vector<Index> plus(std::vector<Index> values, Index more) {
  for (Index& value : values) value += more;
  return values;
}

}  // namespace

CommonDates::CommonDates(const SeriesPanel& panel, const std::vector<Index>& lost, Index lost_at_end) {
  Index end = panel.periods();
  for (Index i = 0; i < panel.units(); ++i) {
    first = std::max(first, panel.firsts[i] + lost.at(i));
    end = std::min(end, panel.firsts[i] + panel.length(i) - lost_at_end);
  }
  count = std::max<Index>(end - first, 0);
}

std::vector<Code> CommonDates::draw(RandomStream& random, Index length) const {
  require(count > 0, "the units share no dates");
  std::vector<Code> dates(length);
  for (Code& date : dates) date = Code(random.below(std::uint32_t(count)));
  return dates;
}

void GaussianNull::draw(RandomStream& random, SeriesPanel& out) const {
  constexpr Index kUninterrupted = 1 << 20;
  for (Index first = 0; first < out.values.size(); first += kUninterrupted) {
    if (first) check_interrupt();
    random.normals(out.values.data() + first, std::min(kUninterrupted, out.values.size() - first));
  }
  for (Index i = 0; i < out.units() && cumulates_; ++i) {
    auto own = out.unit(i);
    for (Index v = 0; v < own.cols(); ++v)
      std::partial_sum(own.col(v).data(), own.col(v).data() + own.rows(), own.col(v).data());
    for (Index t = 1; t <= own.rows() && (drift_ != 0 || curvature_ != 0); ++t)
      own(t - 1, 0) += (drift_ + curvature_ * double(t)) * double(t);
  }
}

void run_autoregression(const Vector& coefficients, Eigen::Ref<Vector> x) {
  for (Index t = 1; t < x.size() && coefficients.size(); ++t) {
    if (t % 4096 == 0) check_interrupt();
    double sum = x[t];
    for (Index j = std::min(t, coefficients.size()) - 1; j >= 0; --j) sum += coefficients[j] * x[t - 1 - j];
    x[t] = sum;
  }
}

SieveNull::SieveNull(const SeriesPanel& panel, const std::vector<Index>& orders, bool is_stationary,
                     Index trend, Shocks shocks)
    : NullModel(panel),
      is_stationary_(is_stationary),
      is_gaussian_(shocks == Shocks::normal),
      dates_(panel, plus(orders, !is_stationary)),
      shocks_(dates_.count, panel.units()) {
  for (Index i = 0; i < panel.units(); ++i) {
    check_interrupt();
    const Vector x =
        is_stationary ? detrended(panel.series(i), trend) : detrended(differences(panel.series(i)), 1);
    require(orders[i] >= 0 && orders[i] < x.size(), "a series is too short for its lags");
    const Vector& own = coefficients_.emplace_back(yule_walker(x, orders[i]));
    if (!dates_.count) continue;
    const Index first = dates_.first - panel.firsts[i] - !is_stationary;
    Vector residuals = x.segment(first, dates_.count);
    for (Index j = 0; j < orders[i]; ++j) residuals -= own[j] * x.segment(first - 1 - j, dates_.count);
    shocks_.col(i) = detrended(residuals, 1);
  }
}

void SieveNull::draw(RandomStream& random, SeriesPanel& out) const {
  Vector buffer(kBurnIn + out.periods());
  const std::vector<Code> dates = is_gaussian_ ? std::vector<Code>() : dates_.draw(random, buffer.size());
  for (Index i = 0; i < out.units(); ++i) {
    auto x = buffer.head(kBurnIn + out.length(i) + (is_gaussian_ ? 0 : out.firsts[i]));
    if (i % 256 == 255) check_interrupt();
    const Index idle = coefficients_[i].size() ? 0 : kBurnIn;
    if (is_gaussian_) random.normals(x.data() + idle, x.size() - idle);
    for (Index t = idle; t < x.size() && !is_gaussian_; ++t) x[t] = shocks_(dates[t], i);
    run_autoregression(coefficients_[i], x);
    if (!is_stationary_) std::partial_sum(x.data() + kBurnIn, x.data() + x.size(), x.data() + kBurnIn);
    out.unit(i).col(0) = x.tail(out.length(i));
  }
}

struct SeriesDraws::Replicator : Evaluator {
  explicit Replicator(const SeriesDraws& owner)
      : owner(owner), panel(owner.null_.shape()), cells(owner.height(), Index(owner.names_.size())) {}

  void evaluate(const Draw* draw, Index, double* out) override {
    RandomStream random = draw->stream;
    owner.null_.draw(random, panel);
    const Outcome found = owner.test_(panel);
    for (Index j = 0; j < cells.cols(); ++j) {
      if (owner.by_unit_) {
        cells.col(j) = found.by_unit(owner.names_[j]);
      } else {
        cells(0, j) = found.value(owner.names_[j]);
      }
    }
    if (cells.allFinite()) std::copy_n(cells.data(), cells.size(), out);
  }

  const SeriesDraws& owner;
  SeriesPanel panel;
  Matrix cells;
};

std::unique_ptr<Statistic::Evaluator> SeriesDraws::evaluator(const Scheme& scheme) const {
  require(scheme.kind == Scheme::Kind::streams, "a null model makes its own draws");
  return std::make_unique<Replicator>(*this);
}

}  // namespace panelcraft
