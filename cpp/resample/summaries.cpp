#include "resample/summaries.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "groups/grams.hpp"
#include "linear/k_class.hpp"
#include "simd/kernels.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using Errors = SummaryModel::Errors;

constexpr Index kTile = 128, kStride = kTile + simd::kRowMultiple;  // clusters
constexpr Index kBatch = 16, kTogether = 4;                         // draws
constexpr double kSmallestPivot = 1e-11;  // of a squared length; the full sample's are one

// One draw's estimate, in the summarised columns.
struct DrawFit {
  Vector residual;
  Matrix influence, meat;
  bool is_solved = false;
};

}  // namespace

class SummaryFit::Worker : public Evaluator {
 public:
  Worker(const SummaryFit& statistic, const Scheme& scheme)
      : data_(statistic),
        model_(statistic.model_),
        size_(statistic.columns_),
        fixed_(model_.nuisance + model_.exogenous + model_.instruments),
        is_wild_(scheme.is_wild()),
        grams_(statistic.entries_, kBatch),
        root_(size_, size_),
        triangle_(size_, size_),
        storage_(kStride * (2 * kBatch + (kTogether + 1) * size_ + kTogether)),
        formed_(statistic.starts_.empty() ? 0 : kTile * statistic.entries_),
        sources_(statistic.entries_),
        fits_(kBatch, {Vector::Zero(size_), Matrix(size_, model_.contrasts.rows()), Matrix(size_, size_)}) {
    double* next = storage_.data();
    const auto take = [&](std::vector<double*>& columns, Index count) {
      for (; count > 0; --count, next += kStride) columns.push_back(next);
    };
    take(weights_, kBatch), take(squares_, kBatch), take(scores_, kTogether * size_),
        take(scaled_, size_ + kTogether);
  }

  void evaluate(const Draw* draws, Index count, double* out) override {
    const bool is_jackknife = draws->left_out >= 0;
    grams_.setZero();
    for (Index d = 0; is_jackknife && d < count; ++d) leave_out(draws[d].left_out, d);
    for (Index first = 0; !is_jackknife && first < data_.clusters_; first += kTile) {
      add_grams(first, load_weights(draws, count, first), count);
    }
    for (Index d = 0; d < count; ++d) {
      if (size_ > 64) check_interrupt();
      fits_[d].meat.setZero();
      fits_[d].is_solved = solve(draws[d], grams_.col(d), fits_[d], out + d * data_.width());
    }
    if (is_jackknife || model_.errors == Errors::none) return;
    for (Index first = 0; first < data_.clusters_; first += kTile) {
      const Index height = load_weights(draws, count, first);
      for (Index d = 0; d < count; d += kTogether) add_scores(first, height, d);
    }
    for (Index d = 0; d < count; ++d) {
      if (fits_[d].is_solved) write_covariance(fits_[d], out + d * data_.width() + model_.contrasts.rows());
    }
  }

 private:
  using Tile = Eigen::Map<Eigen::ArrayXd, Eigen::Aligned64>;

  const double* tile(Index first) {
    if (data_.starts_.empty()) return data_.tiles_.data() + first * data_.entries_;
    if (std::exchange(formed_first_, first) != first) data_.form_tile(first, formed_.data());
    return formed_.data();
  }

  void leave_out(Index cluster, Index draw) {
    const double* own = tile(cluster / kTile * kTile) + cluster % kTile;
    for (Index e = 0; e < data_.entries_; ++e) grams_(e, draw) = data_.total_[e] - own[e * kTile];
  }

  // Returns the tile's height, padded for the kernels. The summaries are zero in the padding.
  Index load_weights(const Draw* draws, Index count, Index first) {
    if (first % (64 * kTile) == 0 || size_ > 32) check_interrupt();
    const Index clusters = std::min(kTile, data_.clusters_ - first);
    for (Index d = 0; d < count; ++d) std::copy_n(&draws[d].multipliers[first], clusters, weights_[d]);
    return ceil_div(clusters, simd::kRowMultiple) * simd::kRowMultiple;
  }

  void add_grams(Index first, Index height, Index count) {
    const double* const entries = tile(first);
    for (Index e = 0; e < data_.entries_; ++e) sources_[e] = entries + e * kTile;
    const auto add = [&](Index begin, Index length, const std::vector<double*>& weights) {
      simd::kernels().add_dots(&sources_[begin], length, weights.data(), count, height, &grams_(begin, 0),
                               grams_.rows());
    };
    if (!is_wild_) return add(0, data_.entries_, weights_);
    for (Index d = 0; d < count; ++d) Tile(squares_[d], height) = Tile(weights_[d], height).square();
    for (Index j = fixed_; j < size_; ++j)
      add(packed(0, j), fixed_, weights_), add(packed(fixed_, j), j - fixed_ + 1, squares_);
  }

  // Cholesky, leaving a row of zeros for each column that the earlier ones span.
  void factorize(const Eigen::Ref<const Vector>& gram) {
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

  bool solve(const Draw& draw, Eigen::Ref<Vector> gram, DrawFit& fit, double* out) {
    if (is_wild_) gram.head(packed(0, fixed_)) = data_.total_.head(packed(0, fixed_));
    factorize(gram);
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

  // For kTogether draws. The results of any that failed, or lie beyond the batch, are never read.
  void add_scores(Index first, Index height, Index first_draw) {
    const auto& kernels = simd::kernels();
    const double* const entries = tile(first);
    const double *residuals[kTogether], *weighted_parts[kTogether];
    double *scores[kTogether], **const spare = &scaled_[size_];
    for (Index i = 0; i + 1 < size_; ++i) {
      for (Index j = 0; j < size_; ++j) sources_[j] = entries + packed(i, j) * kTile;
      for (Index d = 0; d < kTogether; ++d) {
        residuals[d] = fits_[first_draw + d].residual.data(), weighted_parts[d] = residuals[d] + fixed_;
        scores[d] = scores_[d * size_ + i];
      }
      kernels.combine_four(sources_.data(), residuals, is_wild_ ? fixed_ : size_, height, scores);
      if (!is_wild_) continue;
      kernels.combine_four(&sources_[fixed_], weighted_parts, size_ - fixed_, height, spare);
      for (Index d = 0; d < kTogether; ++d) {
        const Tile weights(weights_[first_draw + d], height);
        Tile(scores[d], height) += Tile(spare[d], height) * weights;
        if (i >= fixed_) Tile(scores[d], height) *= weights;
      }
    }
    for (Index d = 0; d < kTogether; ++d) {
      double* const* const own = &scores_[d * size_];
      for (Index i = 0; !is_wild_ && i + 1 < size_; ++i)
        Tile(scaled_[i], height) = Tile(own[i], height) * Tile(weights_[first_draw + d], height);
      Matrix& meat = fits_[first_draw + d].meat;
      for (Index i = 0; i + 1 < size_; i += 2) {  // the upper triangle, two columns at a time
        const Index columns = std::min<Index>(2, size_ - 1 - i);
        kernels.add_dots(own, i + columns, (is_wild_ ? own : scaled_.data()) + i, columns, height,
                         &meat(0, i), size_);
      }
    }
  }

  void write_covariance(DrawFit& fit, double* out) {
    fit.meat.triangularView<Eigen::StrictlyLower>() = fit.meat.transpose();
    const Index contrasts = fit.influence.cols();
    for (Index a = 0; a < contrasts; ++a) {
      fit.residual.noalias() = fit.meat * fit.influence.col(a);
      const bool whole = model_.errors == Errors::covariance;
      for (Index b = whole ? 0 : a; b < (whole ? contrasts : a + 1); ++b)
        *out++ = fit.residual.dot(fit.influence.col(b));
    }
  }

  const SummaryFit& data_;
  const SummaryModel& model_;
  Index size_, fixed_;  // all columns; those up to the last instrument
  bool is_wild_;
  Matrix grams_, root_, triangle_;
  AlignedBuffer storage_, formed_;
  Index formed_first_ = -1;
  std::vector<double*> weights_, squares_, scores_, scaled_;  // columns of one tile, in storage_
  std::vector<const double*> sources_;
  std::vector<DrawFit> fits_;
};

SummaryFit::SummaryFit(const Eigen::Ref<const RowMatrix>& table, const std::vector<Index>& counts,
                       SummaryModel model)
    : model_(std::move(model)),
      clusters_(counts.empty() ? table.rows() : Index(counts.size())),
      columns_(model_.triangle.cols()),
      entries_(packed(0, columns_)),
      tiles_(counts.empty() ? ceil_div(clusters_, kTile) * kTile * table.cols() : 0),
      total_(Vector::Zero(entries_)) {
  const Index endogenous = columns_ - 1 - model_.nuisance - model_.exogenous - model_.instruments;
  require(std::min({model_.nuisance, model_.exogenous, model_.instruments, endogenous}) >= 0 &&
              (endogenous > 0 || model_.instruments == 0) &&
              table.cols() == (counts.empty() ? entries_ : columns_) && model_.triangle.rows() == columns_ &&
              model_.contrasts.cols() == model_.exogenous + endogenous && model_.rows.size() == clusters_ &&
              model_.free_rows.size() == clusters_,
          "the model does not fit the summaries");
  if (counts.empty()) {
    for (Index g = 0; g < clusters_; ++g) {
      total_ += table.row(g);
      for (Index e = 0; e < entries_; ++e)
        tiles_.data()[(g / kTile * entries_ + e) * kTile + g % kTile] = table(g, e);
    }
    return;
  }
  starts_.push_back(0);
  for (const Index count : counts) starts_.push_back(starts_.back() + count);
  require(starts_.back() == table.rows(), "the counts do not fit the rows");
  rows_ = table;
  for (Index j = 0; j < columns_; ++j) {
    check_interrupt();
    for (Index i = 0; i <= j; ++i) total_[packed(i, j)] = rows_.col(i).dot(rows_.col(j));
  }
}

void SummaryFit::form_tile(Index first_cluster, double* tile) const {
  const Index count = std::min(kTile, clusters_ - first_cluster);
  const Index* const starts = &starts_[first_cluster];
  for (Index j = 0; j < columns_; ++j) {
    for (Index i = 0; i <= j; ++i, tile += kTile) {
      const double *const left = rows_.col(i).data(), *const right = rows_.col(j).data();
      for (Index g = 0; g < count; ++g) {
        double sum = 0;
        for (Index row = starts[g]; row < starts[g + 1]; ++row) sum += left[row] * right[row];
        tile[g] = sum;
      }
      std::fill(tile + count, tile + kTile, 0.0);
    }
  }
}

Index SummaryFit::batch() const { return kBatch; }

Index SummaryFit::width() const {
  const Index contrasts = model_.contrasts.rows();
  return contrasts * (model_.errors == Errors::none        ? 1
                      : model_.errors == Errors::variances ? 2
                                                           : contrasts + 1);
}

std::unique_ptr<Statistic::Evaluator> SummaryFit::evaluator(const Scheme& scheme) const {
  require(scheme.size == clusters_ && scheme.kind != Scheme::Kind::streams,
          "the scheme must resample the summarised clusters");
  return std::make_unique<Worker>(*this, scheme);
}

double SummaryFit::cost(const Scheme& scheme) const {
  return double(entries_) *
         double(4 * (scheme.kind == Scheme::Kind::jackknife ? 1 : clusters_) + 4 * columns_ + 100);
}

}  // namespace panelcraft
