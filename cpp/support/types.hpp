// Vocabulary shared by the whole core. Views never own their memory.
#pragma once

#include <Eigen/Core>
#include <cstdint>
#include <limits>
#include <stdexcept>

namespace panelcraft {

using Index = Eigen::Index;
using Code = std::int32_t;  // a group or a row number; a sample has fewer than 2^31 rows
using Vector = Eigen::VectorXd;
using Matrix = Eigen::MatrixXd;
using RowMatrix = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

// One code in [0, levels) per row.
struct Grouping {
  const Code* codes = nullptr;
  Index rows = 0;
  Index levels = 0;
};

// One design column per level of a grouping: `values` on that level's rows, zero elsewhere.
// Null `values` stand for ones, which makes the columns dummies.
struct Component {
  Grouping groups;
  const double* values = nullptr;
};

// A job that is well posed but would need more memory or time than the core allows itself.
struct TooLarge : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// An iteration that stopped short. The message gives its numbers and the way out.
struct NotConverged : std::runtime_error {
  using std::runtime_error::runtime_error;
};

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr double kInfinity = std::numeric_limits<double>::infinity();

inline double value_or_one(const double* values, Index row) { return values ? values[row] : 1.0; }

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace panelcraft
