// Many groups of rows in one call.
#include <map>

#include "lasso/rules.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

using Rows = std::vector<Code>;

// Orders groups by everything but their responses.
struct ByDesign {
  const LassoData& data;
  const Rows& fold;

  bool operator()(const Rows* a, const Rows* b) const {
    if (a->size() != b->size()) return a->size() < b->size();
    for (const Columns* block : {&data.free, &data.x, &data.weights}) {
      for (const Column& column : block->list) {
        for (std::size_t i = 0; i < a->size(); ++i) {
          if (column[(*a)[i]] != column[(*b)[i]]) return column[(*a)[i]] < column[(*b)[i]];
        }
      }
    }
    for (std::size_t i = 0; i < a->size() && !fold.empty(); ++i) {
      if (fold[(*a)[i]] != fold[(*b)[i]]) return fold[(*a)[i]] < fold[(*b)[i]];
    }
    return false;
  }
};

}  // namespace

std::vector<LassoFit> fit_lasso_by_group(const LassoData& data, const LassoRule& rule,
                                         const std::vector<Rows>& groups, const Rows& fold) {
  std::map<const Rows*, std::size_t, ByDesign> known(ByDesign{data, fold});
  std::vector<std::vector<std::size_t>> sharing;
  for (std::size_t g = 0; g < groups.size(); ++g) {
    if (g % 64 == 63) check_interrupt();
    const auto [entry, is_new] = known.try_emplace(&groups[g], sharing.size());
    if (is_new) sharing.emplace_back();
    sharing[entry->second].push_back(g);
  }
  const std::size_t responses = data.y.list.size();
  std::vector<LassoFit> fits(groups.size() * responses);
  Team(Index(sharing.size()), 1e3 * double(data.rows() * data.x.size())).run([&](Index task, int) {
    const auto& members = sharing[task];
    Selections selections;
    LassoData shared = data.at(groups[members[0]], selections);
    shared.y.list.clear();
    for (const std::size_t g : members) {
      for (const Column& column : data.y.at(groups[g], selections).list) shared.y.list.push_back(column);
    }
    Rows own_fold;
    for (std::size_t i = 0; i < groups[members[0]].size() && !fold.empty(); ++i)
      own_fold.push_back(fold[groups[members[0]][i]]);
    std::vector<LassoFit> found = fit_lasso(shared, rule, own_fold);
    for (std::size_t k = 0; k < found.size(); ++k)
      fits[members[k / responses] * responses + k % responses] = std::move(found[k]);
  });
  return fits;
}

}  // namespace panelcraft
