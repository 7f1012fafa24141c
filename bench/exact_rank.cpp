// The rank of a sparse matrix of whole numbers, modulo a large prime, and so without rounding.
//
// Each row is an equation in the columns' unknowns. A row with one unsolved unknown expresses it in free
// parameters. When there is no such row, an unknown becomes a new parameter. A row with none left removes a
// parameter, unless it holds already. The rank is the number of rows that did either.
#include <cstdint>
#include <map>
#include <optional>
#include <vector>

namespace {

using Number = std::int64_t;
using Expression = std::map<Number, Number>;  // by parameter: its coefficient
constexpr Number kPrime = 2147483647;

Number inverse(Number value) {
  Number power = 1;
  for (Number exponent = kPrime - 2; exponent > 0; exponent /= 2, value = value * value % kPrime)
    if (exponent % 2) power = power * value % kPrime;
  return power;
}

struct Elimination {
  std::vector<std::optional<Expression>> unknowns, removed;
  double work = 0;

  void add(Expression& sum, const Expression& terms, Number scale) {
    work += double(terms.size());
    for (const auto& [parameter, value] : terms) {
      Number& entry = sum[parameter];
      if ((entry = (entry + scale * value) % kPrime) == 0) sum.erase(parameter);
    }
  }

  // A removed parameter is expressed in earlier ones.
  void reduce(Expression& sum) {
    for (auto at = sum.end(); at != sum.begin();) {
      const auto [parameter, value] = *--at;
      if (!removed[parameter]) continue;
      sum.erase(at);
      reduce(*removed[parameter]);
      add(sum, *removed[parameter], value);
      at = sum.lower_bound(parameter);
    }
  }

  // x with sum + coefficient x = 0.
  Expression solved(const Expression& sum, Number coefficient) {
    Expression x;
    add(x, sum, coefficient == 1 ? kPrime - 1 : kPrime - inverse(coefficient));
    return x;
  }
};

}  // namespace

// `columns` and `values` are rows x width. Returns -1 once the work exceeds its limit.
extern "C" Number exact_rank(Number rows, Number width, Number size, const Number* columns,
                             const Number* values, double most_work) {
  std::vector<std::vector<Number>> rows_of(size), waiting(width + 1);
  std::vector<Number> unsolved(rows);
  for (Number row = 0; row < rows; ++row) {
    for (Number at = row * width; at < (row + 1) * width; ++at)
      if (values[at]) rows_of[columns[at]].push_back(row), ++unsolved[row];
    waiting[unsolved[row]].push_back(row);
  }
  Elimination state{std::vector<std::optional<Expression>>(size), {}};
  const auto settle = [&](Number column, Expression expression) {
    state.unknowns[column] = std::move(expression);
    for (const Number row : rows_of[column])
      if (--unsolved[row] >= 0) waiting[unsolved[row]].push_back(row);
  };

  Number rank = 0;
  while (state.work < most_work) {
    Number count = 0;
    while (count <= width && waiting[count].empty()) ++count;
    if (count > width) return rank;
    const Number row = waiting[count].back();
    waiting[count].pop_back();
    if (unsolved[row] != count) continue;
    Expression sum;
    Number open = -1;
    for (Number at = row * width; at < (row + 1) * width; ++at) {
      if (!values[at]) continue;
      std::optional<Expression>& known = state.unknowns[columns[at]];
      if (!known) {
        if (open < 0 || rows_of[columns[at]].size() > rows_of[columns[open]].size()) open = at;
      } else if (count <= 1) {
        state.reduce(*known);
        state.add(sum, *known, values[at]);
      }
    }
    if (count > 1) {
      settle(columns[open], {{Number(state.removed.size()), 1}});
      state.removed.emplace_back();
      continue;
    }
    unsolved[row] = -1;
    if (count == 1) {
      settle(columns[open], state.solved(sum, values[open]));
      ++rank;
    } else if (!sum.empty()) {
      const auto [parameter, coefficient] = *sum.rbegin();
      sum.erase(parameter);
      state.removed[parameter] = state.solved(sum, coefficient);
      ++rank;
    }
  }
  return -1;
}
