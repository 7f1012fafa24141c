#pragma once

#include <optional>

#include "absorb/grouped_rows.hpp"
#include "support/compensated.hpp"

namespace panelcraft {

// One group's rows of C = D1'W D2, and its share of diag(D2'W D2). One object serves group after group.
class GroupCross {
 public:
  explicit GroupCross(const GroupedRows& rows)
      : design_(rows.design()),
        width_(design_.basis_size + 1),
        sums_(rows.size() * width_),
        last_group_(rows.size(), -1),
        columns_(rows.size() + 1) {}

  void load(Index group);

  // The columns of D2 that the group meets, by component. Within one, they come in the order of the rows.
  Code* begin() { return columns_.data(); }
  Code* end() { return columns_.data() + count_; }

  double value(Code column, Index component) const { return sums_[column * width_ + 1 + component]; }
  double square(Code column) const { return sums_[column * width_]; }

 private:
  static constexpr Index kLongGroup = 64;  // rows, beyond which plain sums lose digits

  // Lists the group's columns, and calls add(place in sums_, term) for each term.
  template <class Add>
  void visit(Index group, const Add& add);

  const simd::GroupedDesign& design_;
  Index width_, count_ = 0;
  std::vector<double> sums_;
  std::optional<CompensatedSums> long_sums_;
  std::vector<Code> last_group_, columns_;
};

inline void GroupCross::load(Index group) {
  double* const sums = sums_.data();
  for (Index k = 0; k < width_; ++k) {
    for (const Code column : *this) sums[column * width_ + k] = 0;
  }
  if (design_.starts[group + 1] - design_.starts[group] <= kLongGroup) {
    visit(group, [sums](Index place, double term) { sums[place] += term; });
    return;
  }
  if (!long_sums_) long_sums_.emplace(sums_.size());
  long_sums_->restart_runs();
  visit(group, [this](Index place, double term) { long_sums_->add(place, term); });
  for (Index k = 0; k < width_; ++k) {
    for (const Code column : *this) sums[column * width_ + k] = long_sums_->take(column * width_ + k);
  }
}

template <class Add>
void GroupCross::visit(Index group, const Add& add) {
  const Index width = width_, first = design_.starts[group], last = design_.starts[group + 1];
  Code *const columns = columns_.data(), *const last_group = last_group_.data();
  Index count = 0;
  for (Index o = 0; o < design_.other_count; ++o) {
    const simd::TableLink link = design_.others[o];
    for (Index row = first; row < last; ++row) {
      const Index column = link.offset + link.codes[row];
      columns[count] = Code(column);
      count += last_group[column] != group;
      last_group[column] = Code(group);
      const double value = value_or_one(link.values, row),
                   weighted = value * value_or_one(design_.weights, row);
      add(column * width, weighted * value);
      add(column * width + 1, weighted * value_or_one(design_.basis[0], row));
      for (Index k = 2; k < width; ++k) add(column * width + k, weighted * design_.basis[k - 1][row]);
    }
  }
  count_ = count;
}

}  // namespace panelcraft
