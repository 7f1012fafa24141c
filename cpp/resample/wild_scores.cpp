#include "resample/wild_scores.hpp"

#include "simd/kernels.hpp"

namespace panelcraft {

class WildScores::Worker : public Evaluator {
 public:
  Worker(const WildScores& statistic, Index clusters)
      : statistic_(statistic), scores_(clusters, statistic.contrasts_) {}

  void evaluate(const Draw* draws, Index, double* out) override {
    const auto& kernels = simd::kernels();
    const Index clusters = scores_.rows(), contrasts = scores_.cols();
    const Eigen::Map<const Vector> weights(draws->multipliers.data(), clusters);
    Index at = 0;
    for (const WildResiduals& set : statistic_.sets_) {
      const Index rank = set.right.cols();
      shift_.resize(rank), columns_.resize(rank);
      for (Index j = 0; j < rank; ++j)
        shift_[j] = -kernels.dot(set.right.col(j).data(), weights.data(), clusters);
      for (Index s = 0; s < set.own.cols(); ++s, ++at) {
        out[at] = kernels.dot(set.numerators.col(s).data(), weights.data(), clusters);
        for (Index j = 0; j < rank; ++j) columns_[j] = set.left[s].col(j).data();
        kernels.combine(columns_.data(), shift_.data(), rank, clusters, scores_.col(at).data());
        scores_.col(at) += weights.cwiseProduct(set.own.col(s));
      }
    }
    for (Index a = 0; a < contrasts; ++a) {
      const bool whole = statistic_.whole_products_;
      for (Index b = whole ? 0 : a; b < (whole ? contrasts : a + 1); ++b) {
        out[at++] = kernels.dot(scores_.col(a).data(), scores_.col(b).data(), clusters);
      }
    }
  }

 private:
  const WildScores& statistic_;
  Matrix scores_;
  std::vector<double> shift_;
  std::vector<const double*> columns_;
};

WildScores::WildScores(std::vector<WildResiduals> sets, bool whole_products)
    : sets_(std::move(sets)), whole_products_(whole_products) {
  require(!sets_.empty(), "there are no residuals");
  const Index clusters = sets_[0].own.rows();
  for (const WildResiduals& set : sets_) {
    bool fits = set.own.rows() == clusters && set.numerators.rows() == clusters &&
                set.right.rows() == clusters && set.numerators.cols() == set.own.cols() &&
                Index(set.left.size()) == set.own.cols();
    for (const Matrix& left : set.left)
      fits = fits && left.rows() == clusters && left.cols() == set.right.cols();
    require(fits, "the sums by cluster differ in shape");
    contrasts_ += set.own.cols();
  }
}

std::unique_ptr<Statistic::Evaluator> WildScores::evaluator(const Scheme& scheme) const {
  require(scheme.is_wild() && scheme.size == sets_[0].own.rows(), "one wild weight per cluster is needed");
  return std::make_unique<Worker>(*this, scheme.size);
}

double WildScores::cost(const Scheme& scheme) const {
  return double(scheme.size) * double(width() + 2 * contrasts_ * (sets_[0].right.cols() + 1));
}

}  // namespace panelcraft
