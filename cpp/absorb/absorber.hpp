// Weighted least squares on absorbed effects alone: the first half of a within transform.
// triangular_factor subtracts the fit and factorises what is left.
#pragma once

#include <map>
#include <mutex>

#include "absorb/rank.hpp"
#include "groups/sums.hpp"

namespace panelcraft {

struct Absorbed {
  RowMatrix table;  // coefficients, with rows as in table_offsets(components_of(effects))
  Vector squares;   // per column: sum w x^2
  Vector noise;     // per column: the length of the error in x - D table, for independent_columns
  SolveReport report;
};

// Built once for a set of effects and weights. Whatever one call forms or factorises serves the later ones,
// so their last bits can depend on the calls before them. Calls from several threads take turns.
class Absorber {
 public:
  // With no effects, `solve` only measures the columns. The arrays must outlive the absorber.
  Absorber(std::vector<Effect> effects, const double* weights);

  // The same effects under other weights. It keeps the order of the rows, the connected components and the
  // pattern of the factor, and may outlive this one. `slopes` replace the entries of the effects' bases that
  // are not null, in their order, and must be orthogonal under the new weights.
  std::unique_ptr<Absorber> reweighted(const double* weights,
                                       const std::vector<const double*>& slopes = {}) const;

  // `start` may be the table of an earlier solve. It changes the work, and the answer only within the
  // tolerance.
  Absorbed solve(const Columns& x, const SolveOptions& options = {}, const RowMatrix* start = nullptr);

  Absorbed solve(const Columns& x, int max_iterations) {
    SolveOptions options;
    options.max_iterations = max_iterations;
    return solve(x, options);
  }

  // Found once, unless it was an upper bound and a factor has been made since.
  EffectsRank rank();

  // The diagonal of the effects' own hat matrix. Throws TooLarge if the Schur complement cannot be
  // factorised.
  void leverage(double* out);

 private:
  Absorber(std::vector<Effect> effects, const double* weights, const Absorber* earlier);

  Index connected_components(Index a, Index b);

  std::vector<Effect> given_;
  std::vector<Effect> effects_;  // largest first
  std::vector<Index> offsets_;   // where each begins in the caller's table
  std::vector<Component> components_;
  const double* weights_;
  std::optional<GroupedRows> rows_;

  mutable std::mutex turn_;  // guards what follows
  std::optional<ReducedSystem> system_;
  std::map<std::pair<Index, Index>, Index> connected_;
  std::optional<EffectsRank> rank_;
  bool rank_saw_factor_ = false;
};

}  // namespace panelcraft
