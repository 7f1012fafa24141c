#pragma once

#include <vector>

#include "support/columns.hpp"

namespace panelcraft {

// A set of absorbed columns: for each level, one column per entry of `basis`. A null entry gives dummies and
// comes first. Within each level the columns must be orthogonal under the weights: see orthogonal_slopes.
struct Effect {
  Grouping groups;
  std::vector<const double*> basis{nullptr};

  bool has_dummies() const { return basis.front() == nullptr; }
  bool is_plain() const { return has_dummies() && basis.size() == 1; }
  Index columns() const { return groups.levels * Index(basis.size()); }
};

std::vector<Component> components_of(const std::vector<Effect>& effects);

// Gram-Schmidt within each level on [dummy, slopes], or on the slopes alone. Writes the orthogonal slopes to
// the column-major `basis`; one that the earlier columns span on a level is zero there. Returns, for each
// level, the row-major square T with [dummy, basis] = [dummy, slopes] T.
RowMatrix orthogonal_slopes(const Grouping& groups, bool dummies, const Columns& slopes,
                            const double* weights, double* basis);

}  // namespace panelcraft
