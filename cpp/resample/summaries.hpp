// Least squares and k-class estimates on a resample, from each cluster's cross-products alone.
#pragma once

#include "resample/engine.hpp"
#include "support/columns.hpp"
#include "support/memory.hpp"

namespace panelcraft {

// The model's columns are [nuisance, exogenous, excluded instruments, endogenous, outcome].
struct SummaryModel {
  enum class Kappa { given, liml, nagar };
  enum class Errors {
    none,
    variances,
    covariance
  };  // any but the first take a second pass over the summaries

  Index nuisance = 0, exogenous = 0, instruments = 0;
  Matrix
      triangle;  // the model's columns are the summarised ones times this; those should be nearly orthonormal
  Matrix contrasts;  // of the coefficients on [exogenous, endogenous], one per row
  Errors errors = Errors::none;

  Kappa rule = Kappa::given;
  double kappa = 1;        // if given
  double alpha = 0;        // Fuller's
  Vector rows, free_rows;  // by cluster: its observations, and those less the rank of the effects inside it
};

// Gives the contrasts, then their clustered variances or whole covariance, with no small-sample factor. A
// cluster drawn twice counts as two. Wild weights multiply the summarised columns that follow the
// instruments. A draw fails if it does not identify the exogenous and endogenous coefficients.
class SummaryFit : public Statistic {
 public:
  // Without `counts`, `table` is from cluster_grams. With them, it holds that many rows of each cluster in
  // turn, times the root of their weight: short clusters take less room so, and each batch forms their
  // products anew.
  SummaryFit(const Eigen::Ref<const RowMatrix>& table, const std::vector<Index>& counts, SummaryModel model);

  Index width() const override;
  std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const override;
  double cost(const Scheme& scheme) const override;
  Index batch() const override;

 private:
  class Worker;

  // Clusters come in tiles, so that each entry is contiguous across the clusters of a tile.
  void form_tile(Index first_cluster, double* tile) const;

  SummaryModel model_;
  Index clusters_, columns_, entries_;
  AlignedBuffer tiles_;
  Matrix rows_;  // in place of the tiles
  std::vector<Index> starts_;
  Vector total_;
};

}  // namespace panelcraft
