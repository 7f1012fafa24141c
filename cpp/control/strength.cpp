#include "control/strength.hpp"

#include "linear/sweep.hpp"
#include "support/parallel.hpp"

namespace panelcraft {
namespace {

// The columns are [constant, regressors, endogenous]. With a lag they are differences, and the constant is
// zero.
void load(const ControlPanel& panel, const Segment& segment, std::vector<const double*> columns, Index lag,
          Sweep& sweep) {
  for (Index d = 0; d < panel.endogenous; ++d) columns.push_back(panel.target(d));
  const auto pairs = lag ? segment.pairs(lag) : std::vector<Segment::Pair>();
  sweep.reset(lag ? Index(pairs.size()) : segment.size(), 1 + Index(columns.size()));
  sweep[0].setConstant(lag ? 0 : 1);
  for (Index j = 1; j < sweep.columns(); ++j) {
    lag ? segment.gather_differences(pairs, columns[j - 1], sweep.data(j))
        : segment.gather(columns[j - 1], sweep.data(j));
  }
}

Vector f_statistics(const ControlPanel& panel, const Segment& segment,
                    const std::vector<const double*>& regressors, Index lag, Sweep& sweep) {
  const Index first = 1 + panel.exogenous, count = 1 + Index(regressors.size());
  load(panel, segment, regressors, lag, sweep);
  sweep.run(count);
  const double tested = double(sweep.rank(first, count)), df = double(sweep.rows() - sweep.rank());
  Vector f(panel.endogenous);
  for (Index d = 0; d < f.size(); ++d) {
    f[d] = tested == 0 ? 0
           : df <= 0   ? kNaN
                       : sweep.explained(first, count, count + d) / tested / (sweep.squares(count + d) / df);
  }
  return f;
}

void describe_pool(const ControlPanel& panel, const Instruments& instruments, const Segment& segment,
                   Sweep& sweep, Strength& out) {
  const Index unit = segment.unit, first = 1 + panel.exogenous, targets = first + panel.pool;
  std::vector<const double*> columns;
  for (Index j = 1; j < targets; ++j) columns.push_back(panel.column(j - 1));
  load(panel, segment, columns, 0, sweep);
  sweep.run(first);
  const auto pairs = segment.pairs(1);
  for (Index k = first; k < targets; ++k) {
    if (sweep.vanishes(k)) continue;
    for (Index d = 0; d < panel.endogenous; ++d) {
      const double product =
          sweep.dot(k, targets + d) / std::sqrt(sweep.squares(k)) / std::sqrt(sweep.squares(targets + d));
      out.best_share(unit, d) = std::max(out.best_share(unit, d), product * product);
    }
    if (instruments.selected.col(k - first).segment(unit * panel.endogenous, panel.endogenous).isZero())
      continue;
    double changes = 0;  // their mean square is 2 (1 - rho) variances
    for (const auto& pair : pairs) changes += std::pow(sweep[k][pair.later] - sweep[k][pair.earlier], 2);
    const double rho = 1 - changes / double(pairs.size()) / (2 * sweep.squares(k) / double(segment.size()));
    out.persistence[unit] = std::max(out.persistence[unit], rho);
  }
}

}  // namespace

Strength first_stage_strength(const ControlPanel& panel, const Instruments& instruments, Index lag) {
  const Index units = panel.units(), p = panel.endogenous, first = 1 + panel.exogenous;
  const Matrix zeros = Matrix::Zero(units, p);
  Strength out{zeros,
               zeros,
               zeros,
               Vector(units),
               Vector(units),
               RowMatrix(units, p * p),
               RowMatrix(units, p * p),
               zeros,
               Vector::Zero(units)};
  const Team team(units, 20.0 * double(panel.rows() * (panel.pool + first * first)));
  std::vector<Sweep> sweeps(team.slots());
  team.run([&](Index j, int slot) {
    Sweep& sweep = sweeps[slot];
    const Segment segment = panel.segment(j);
    const auto regressors = InstrumentList(panel, instruments, j, -1).regressors(panel);
    const Index count = 1 + Index(regressors.size());
    for (const int part : {1, 2})
      out.in_halves.row(j) += f_statistics(panel, segment.part(part), regressors, 0, sweep) / 2;
    out.in_differences.row(j) = f_statistics(panel, segment, regressors, lag, sweep);
    out.in_levels.row(j) = f_statistics(panel, segment, regressors, 0, sweep);
    out.instruments[j] = double(sweep.rank(first, count)), out.df[j] = double(sweep.rows() - sweep.rank());
    const Matrix explained = sweep.triangle().bottomRightCorner(count - first, p);
    for (Index cell = 0; cell < p * p; ++cell) {
      out.signal(j, cell) = explained.col(cell / p).dot(explained.col(cell % p));
      out.noise(j, cell) = sweep.dot(count + cell / p, count + cell % p) / out.df[j];
    }
    describe_pool(panel, instruments, segment, sweep, out);
  });
  return out;
}

}  // namespace panelcraft
