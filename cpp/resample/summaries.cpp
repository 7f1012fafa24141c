#include "resample/summaries.hpp"

#include <algorithm>
#include <cmath>

#include "groups/structure.hpp"
#include "linear/k_class.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

constexpr Index kTile = 128;
constexpr double kSmallestPivot = 1e-11;  // of a squared length; the full sample's are one

Index packed(Index i, Index j) { return i <= j ? j * (j + 1) / 2 + i : i * (i + 1) / 2 + j; }

// One draw's estimate, in the summarised columns.
struct DrawFit {
  Vector gram, residual;
  Matrix influence, meat;
  bool is_solved = false;
};

}  // namespace

RowMatrix cluster_grams(const Columns& x, const Grouping& clusters, const double* weights) {
  require(x.rows == clusters.rows, "the codes and columns differ in length");
  const auto& kernels = simd::kernels();
  const RowOrder order = order_rows(clusters);
  const Index size = x.size(), rows_each = x.rows / (clusters.levels + 1) + 1;
  RowMatrix grams = RowMatrix::Zero(clusters.levels, packed(0, size));
  parallel_ranges(clusters.levels, kChunkRows / 4 / rows_each + 1, double(rows_each * grams.cols()),
                  [&](Index first, Index last) {
                    Matrix tile(kTileRows, size);
                    for (Index g = first; g < last; ++g) {
                      for (Index begin = order.starts[g]; begin < order.starts[g + 1]; begin += kTileRows) {
                        const Index count = std::min(kTileRows, order.starts[g + 1] - begin);
                        if (count == kTileRows) check_interrupt();
                        gather_rows(x, order, begin, count, weights, tile.data(), kTileRows);
                        for (Index j = 0; j < size; ++j) {
                          for (Index i = 0; i <= j; ++i)
                            grams(g, packed(i, j)) += kernels.dot(&tile(0, i), &tile(0, j), count);
                        }
                      }
                    }
                  });
  return grams;
}

class SummaryFit::Worker : public Evaluator {
 public:
  Worker(const SummaryFit& statistic, const Scheme& scheme)
      : data_(statistic),
        model_(statistic.model_),
        size_(statistic.columns_),
        fixed_(model_.nuisance + model_.exogenous + model_.instruments),
        is_wild_(scheme.is_wild()),
        root_(size_, size_),
        triangle_(size_, size_),
        scores_(kTile, size_),
        scaled_(kTile, size_),
        sources_(size_),
        fits_(statistic.batch(), {Vector(statistic.entries_), Vector(size_),
                                  Matrix(size_, model_.contrasts.rows()), Matrix(size_, size_)}) {}

  void evaluate(const Draw* draws, Index count, double* out) override {
    const bool is_jackknife = draws->left_out >= 0;
    const auto each_tile = [&](const auto& visit) {
      for (Index first = 0; first < data_.clusters_; first += kTile) {
        if (first % (64 * kTile) == 0) check_interrupt();
        for (Index d = 0; d < count; ++d)
          visit(first, std::min(kTile, data_.clusters_ - first), &draws[d].multipliers[first], fits_[d]);
      }
    };
    for (Index d = 0; d < count; ++d) {
      fits_[d].gram.setZero(), fits_[d].meat.setZero();
      if (is_jackknife) leave_out(draws[d].left_out, fits_[d]);
    }
    if (!is_jackknife) each_tile([&](auto&&... arguments) { add_grams(arguments...); });
    for (Index d = 0; d < count; ++d) fits_[d].is_solved = solve(draws[d], fits_[d], out + d * data_.width());
    if (is_jackknife) return;
    each_tile([&](auto&&... arguments) { add_scores(arguments...); });
    for (Index d = 0; d < count; ++d) {
      if (fits_[d].is_solved) write_covariance(fits_[d], out + d * data_.width() + model_.contrasts.rows());
    }
  }

 private:
  void leave_out(Index cluster, DrawFit& fit) const {
    const double* own = data_.entry(cluster / kTile * kTile, 0, 0) + cluster % kTile;
    for (Index e = 0; e < data_.entries_; ++e) fit.gram[e] = data_.total_[e] - own[e * kTile];
  }

  void add_grams(Index first, Index count, const double* multipliers, DrawFit& fit) {
    const auto dot = simd::kernels().dot;
    double* const squares = scaled_.data();
    for (Index g = 0; is_wild_ && g < count; ++g) squares[g] = multipliers[g] * multipliers[g];
    for (Index j = is_wild_ ? fixed_ : 0; j < size_; ++j) {
      for (Index i = 0; i <= j; ++i) {
        fit.gram[packed(i, j)] +=
            dot(is_wild_ && i >= fixed_ ? squares : multipliers, data_.entry(first, i, j), count);
      }
    }
  }

  // Cholesky, leaving a row of zeros for each column that the earlier ones span.
  void factorize(const Vector& gram) {
    root_.setZero();
    for (Index j = 0; j < size_; ++j) {
      for (Index i = 0; i <= j; ++i) {
        const double left = gram[packed(i, j)] - root_.col(i).head(i).dot(root_.col(j).head(i));
        if (i < j) {
          root_(i, j) = root_(i, i) > 0 ? left / root_(i, i) : 0.0;
        } else if (left > kSmallestPivot) {
          root_(j, j) = std::sqrt(left);
        }
      }
    }
    for (Index j = 0; j < size_; ++j)
      triangle_.col(j).noalias() = root_.leftCols(j + 1) * model_.triangle.col(j).head(j + 1);
  }

  bool solve(const Draw& draw, DrawFit& fit, double* out) {
    if (is_wild_) fit.gram.head(packed(0, fixed_)) = data_.total_.head(packed(0, fixed_));
    factorize(fit.gram);
    // A spanned nuisance column or instrument is made harmless by a row of its own, on which all else is
    // zero.
    const Index first_instrument = model_.nuisance + model_.exogenous, endogenous = size_ - 1 - fixed_;
    Index lost_nuisance = 0, lost_instruments = 0;
    for (Index j = 0; j < fixed_; ++j) {
      if (root_(j, j) > 0) continue;
      if (j >= model_.nuisance && j < first_instrument) return false;
      ++(j < model_.nuisance ? lost_nuisance : lost_instruments);
      triangle_.col(j).setZero(), triangle_(j, j) = 1;
    }
    // In the model's columns: the coefficients, and the combinations whose scores move each contrast.
    Vector& params = fit.residual;
    Matrix& influence = fit.influence;
    params.setZero(), influence.setZero();
    const auto instruments = triangle_.topLeftCorner(fixed_, fixed_).triangularView<Eigen::Upper>();
    influence.middleRows(model_.nuisance, model_.exogenous) =
        model_.contrasts.leftCols(model_.exogenous).transpose();
    if (endogenous == 0) {
      params.head(fixed_) = triangle_.col(fixed_).head(fixed_);
      instruments.solveInPlace(params.head(fixed_));
      for (Index s = 0; s < influence.cols(); ++s) {
        instruments.transpose().solveInPlace(influence.col(s).head(fixed_));
        instruments.solveInPlace(influence.col(s).head(fixed_));
      }
    } else {
      const double kappa =
          kappa_of(draw, fixed_ - lost_nuisance - lost_instruments, model_.instruments - lost_instruments);
      const KClass estimate = k_class(triangle_, first_instrument, model_.instruments, kappa);
      if (!(estimate.roots.minCoeff() > kSmallestPivot) || !estimate.params.allFinite()) return false;
      params.head(first_instrument) = estimate.params.head(first_instrument);
      params.segment(fixed_, endogenous) = estimate.params.tail(endogenous);
      const double share = model_.rule == SummaryModel::Kappa::given ? std::min(kappa, 1.0) : 1.0;
      for (Index s = 0; s < influence.cols(); ++s) {
        const Vector along = estimate.directions.bottomRows(model_.contrasts.cols()).transpose() *
                             model_.contrasts.row(s).transpose();
        const Vector bread = estimate.directions * along.cwiseQuotient(estimate.roots);
        auto projected = influence.col(s).head(fixed_);
        projected = share * triangle_.block(0, fixed_, fixed_, endogenous) * bread.tail(endogenous);
        instruments.solveInPlace(projected);
        projected.head(first_instrument) += bread.head(first_instrument);
        influence.col(s).segment(fixed_, endogenous) = (1 - share) * bread.tail(endogenous);
      }
    }
    for (Index s = 0; s < influence.cols(); ++s) {
      out[s] = model_.contrasts.row(s)
                   .head(model_.exogenous)
                   .dot(params.segment(model_.nuisance, model_.exogenous)) +
               model_.contrasts.row(s).tail(endogenous).dot(params.segment(fixed_, endogenous));
      to_summarised(influence.col(s));
    }
    params = -params, params[size_ - 1] = 1;
    to_summarised(params);
    return true;
  }

  void to_summarised(Eigen::Ref<Vector> combination) const {
    for (Index i = 0; i < size_; ++i)
      combination[i] = model_.triangle.row(i).tail(size_ - i).dot(combination.tail(size_ - i));
  }

  double kappa_of(const Draw& draw, Index all_instruments, Index excluded) const {
    const auto drawn = [&](const Vector& by_cluster) {
      if (draw.left_out >= 0) return by_cluster.sum() - by_cluster[draw.left_out];
      return is_wild_ ? by_cluster.sum()
                      : by_cluster.dot(Eigen::Map<const Vector>(draw.multipliers.data(), data_.clusters_));
    };
    const Index endogenous = size_ - 1 - fixed_;
    if (model_.rule == SummaryModel::Kappa::given) return model_.kappa;
    if (model_.rule == SummaryModel::Kappa::nagar)
      return 1 + double(excluded - endogenous - 1) / drawn(model_.rows);
    const Canonical roots =
        canonical_correlations(triangle_, fixed_ - model_.instruments, model_.instruments, endogenous + 1);
    const double liml = 1 + roots.explained[0] / roots.unexplained[0];
    return model_.alpha > 0 ? liml - model_.alpha / (drawn(model_.free_rows) - double(all_instruments))
                            : liml;
  }

  void add_scores(Index first, Index count, const double* multipliers, DrawFit& fit) {
    if (!fit.is_solved) return;
    const auto& kernels = simd::kernels();
    const Eigen::Map<const Vector> weights(multipliers, count);
    const Index unweighted = is_wild_ ? fixed_ : size_;
    for (Index i = 0; i + 1 < size_; ++i) {
      auto scores = scores_.col(i).head(count), scaled = scaled_.col(i).head(count);
      for (Index j = 0; j < size_; ++j) sources_[j] = data_.entry(first, i, j);
      kernels.combine(sources_.data(), fit.residual.data(), unweighted, count, scores.data());
      if (is_wild_) {
        kernels.combine(&sources_[fixed_], &fit.residual[fixed_], size_ - fixed_, count, scaled.data());
        scores += scaled.cwiseProduct(weights);
        if (i >= fixed_) scores.array() *= weights.array();
      } else {
        scaled = scores.cwiseProduct(weights);
      }
      const double* const left = is_wild_ ? scores.data() : scaled.data();
      for (Index j = 0; j <= i; ++j) fit.meat(j, i) += kernels.dot(left, scores_.col(j).data(), count);
    }
  }

  void write_covariance(DrawFit& fit, double* out) {
    fit.meat.triangularView<Eigen::StrictlyLower>() = fit.meat.transpose();
    const Index contrasts = fit.influence.cols();
    for (Index a = 0; a < contrasts; ++a) {
      fit.residual.noalias() = fit.meat * fit.influence.col(a);
      const bool whole = model_.whole_covariance;
      for (Index b = whole ? 0 : a; b < (whole ? contrasts : a + 1); ++b)
        *out++ = fit.residual.dot(fit.influence.col(b));
    }
  }

  const SummaryFit& data_;
  const SummaryModel& model_;
  Index size_, fixed_;  // all columns; those up to the last instrument
  bool is_wild_;
  Matrix root_, triangle_, scores_, scaled_;
  std::vector<const double*> sources_;
  std::vector<DrawFit> fits_;
};

SummaryFit::SummaryFit(const Eigen::Ref<const RowMatrix>& grams, SummaryModel model)
    : model_(std::move(model)),
      clusters_(grams.rows()),
      columns_(model_.triangle.cols()),
      entries_(grams.cols()),
      tiles_(ceil_div(clusters_, kTile) * kTile * entries_),
      total_(Vector::Zero(entries_)) {
  const Index endogenous = columns_ - 1 - model_.nuisance - model_.exogenous - model_.instruments;
  require(std::min({model_.nuisance, model_.exogenous, model_.instruments, endogenous}) >= 0 &&
              (endogenous > 0 || model_.instruments == 0) && entries_ == packed(0, columns_) &&
              model_.triangle.rows() == columns_ &&
              model_.contrasts.cols() == model_.exogenous + endogenous && model_.rows.size() == clusters_ &&
              model_.free_rows.size() == clusters_,
          "the model does not fit the summaries");
  for (Index g = 0; g < clusters_; ++g) {
    total_ += grams.row(g);
    for (Index e = 0; e < entries_; ++e) tiles_[(g / kTile * entries_ + e) * kTile + g % kTile] = grams(g, e);
  }
}

const double* SummaryFit::entry(Index first_cluster, Index i, Index j) const {
  return tiles_.data() + first_cluster * entries_ + packed(i, j) * kTile;
}

Index SummaryFit::width() const {
  const Index contrasts = model_.contrasts.rows();
  return contrasts * (model_.whole_covariance ? contrasts + 1 : 2);
}

std::unique_ptr<Statistic::Evaluator> SummaryFit::evaluator(const Scheme& scheme) const {
  require(scheme.size == clusters_, "the scheme must resample the summarised clusters");
  return std::make_unique<Worker>(*this, scheme);
}

double SummaryFit::cost(const Scheme& scheme) const {
  return double(entries_) *
         double(4 * (scheme.kind == Scheme::Kind::jackknife ? 1 : clusters_) + 4 * columns_ + 100);
}

}  // namespace panelcraft
