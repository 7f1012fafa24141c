#include "absorb/absorber.hpp"

#include <algorithm>
#include <numeric>

#include "absorb/leverage.hpp"
#include "linear/qr.hpp"

namespace panelcraft {
namespace {

// What the leverages, which need the factor, may spend.
constexpr double kLeverageWork = 2e11;
constexpr Index kLeverageEntries = 50'000'000;

// A value near each column's centre. Taking it out first keeps a large mean from swamping the sums.
Vector rough_centres(const Columns& x) {
  constexpr Index kSamples = 9;
  Vector centres = Vector::Zero(x.size());
  for (Index j = 0; j < x.size() && x.rows > 0; ++j) {
    double samples[kSamples];
    for (Index s = 0; s < kSamples; ++s) samples[s] = x[j][(x.rows - 1) * s / (kSamples - 1)];
    std::nth_element(samples, samples + kSamples / 2, samples + kSamples);
    centres[j] = samples[kSamples / 2];
  }
  return centres;
}

}  // namespace

Absorber::Absorber(std::vector<Effect> effects, const double* weights)
    : Absorber(std::move(effects), weights, nullptr) {}

Absorber::Absorber(std::vector<Effect> effects, const double* weights, const Absorber* earlier)
    : given_(effects), components_(components_of(effects)), weights_(weights) {
  if (effects.empty()) return;
  std::vector<Index> offsets{0}, order(effects.size());
  for (const Effect& effect : effects) {
    require(effect.groups.rows == effects[0].groups.rows, "the effects differ in length");
    require(effect.groups.rows > 0 && !effect.basis.empty(), "an effect is empty");
    require(std::count(effect.basis.begin() + 1, effect.basis.end(), nullptr) == 0,
            "dummies must come first");
    offsets.push_back(offsets.back() + effect.columns());
  }
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(),
                   [&](Index a, Index b) { return effects[a].columns() > effects[b].columns(); });
  for (const Index e : order) {
    effects_.push_back(effects[e]);
    offsets_.push_back(offsets[e]);
  }

  rows_.emplace(effects_[0], components_of({effects_.begin() + 1, effects_.end()}), weights,
                earlier ? &*earlier->rows_ : nullptr);
  if (effects_.size() == 1) return;
  if (earlier) {
    connected_ = earlier->connected_;
    system_.emplace(Reduction::of(*rows_), *earlier->system_);
  } else {
    system_.emplace(Reduction::of(*rows_),
                    effects_.size() == 2 && effects_[0].is_plain() && effects_[1].is_plain());
  }
}

std::unique_ptr<Absorber> Absorber::reweighted(const double* weights,
                                               const std::vector<const double*>& slopes) const {
  std::vector<Effect> effects = given_;
  auto next = slopes.begin();
  for (Effect& effect : effects) {
    for (const double*& values : effect.basis) {
      if (!values) continue;
      require(next != slopes.end() && *next, "new weights need each slope made orthogonal under them");
      values = *next++;
    }
  }
  require(next == slopes.end(), "there are more slopes than the effects have");
  const std::lock_guard turn(turn_);
  return std::unique_ptr<Absorber>(new Absorber(std::move(effects), weights, this));
}

Absorbed Absorber::solve(const Columns& x, const SolveOptions& options, const RowMatrix* start) {
  require(options.tolerance >= kTolerance && options.tolerance < 1,
          "the tolerance must be at least 1e-12 and below 1");
  require(!start ||
              (start->rows() == table_offsets(components_).back() && start->cols() == table_width(x.size())),
          "the start has the wrong shape");
  require(!start || start->allFinite(), "the start is not finite");
  Index with_dummies = Index(effects_.size()) - 1;  // the smallest set of dummies takes the shift back
  while (with_dummies >= 0 && !effects_[with_dummies].has_dummies()) --with_dummies;
  const bool may_shift = effects_.empty() || with_dummies >= 0;
  const Vector shift = may_shift ? rough_centres(x) : Vector::Zero(x.size());
  ColumnMoments moments;
  Absorbed result;
  RowMatrix& table = result.table = group_sums(x, components_, weights_, shift, &moments);

  const double total = weights_ ? Eigen::Map<const Vector>(weights_, x.rows).sum() : double(x.rows);
  const Vector means = moments.sums / total;
  const Vector centred_squares = (moments.squares - means.cwiseProduct(moments.sums)).cwiseMax(0.0);
  result.squares = centred_squares + total * (means + shift).cwiseAbs2();
  result.noise = kDataPrecision * result.squares.cwiseSqrt();
  result.report = {true, 0, 0.0, Vector::Zero(x.size())};
  if (effects_.empty() || x.size() == 0) return result;

  double* const eliminated = table.row(offsets_[0]).data();
  RowMatrix others;
  if (system_) {
    const auto each_other = [&](const auto& visit) {
      for (Index e = 1, at = 0; e < Index(effects_.size()); at += effects_[e++].columns()) {
        visit(table.middleRows(offsets_[e], effects_[e].columns()), at);
      }
    };
    RowMatrix right = -rows_->image(eliminated, nullptr, table.cols());
    each_other([&](auto block, Index at) { right.middleRows(at, block.rows()) += block; });
    RowMatrix guess;
    if (start) {  // the eliminated effect follows from the others, and needs none
      guess.resizeLike(right);
      for (Index e = 1, at = 0; e < Index(effects_.size()); at += effects_[e++].columns()) {
        guess.middleRows(at, effects_[e].columns()) = start->middleRows(offsets_[e], effects_[e].columns());
        if (e == with_dummies)
          guess.block(at, 0, effects_[e].groups.levels, x.size()).rowwise() -= shift.transpose();
      }
    }
    const std::lock_guard turn(turn_);
    others = system_->solve(right, moments.squares, start ? &guess : nullptr, options, result.report);
    each_other([&](auto block, Index at) { block = others.middleRows(at, block.rows()); });
    result.noise += result.report.error;
  }
  rows_->back_substitute(eliminated, system_ ? others.data() : nullptr, table.cols());

  if (may_shift) {
    table.block(offsets_[with_dummies], 0, effects_[with_dummies].groups.levels, x.size()).rowwise() +=
        shift.transpose();
  }
  return result;
}

Index Absorber::connected_components(Index a, Index b) {
  if (const auto known = connected_.find({a, b}); known != connected_.end()) return known->second;
  const Index count = count_components(effects_[a].groups, effects_[b].groups);
  connected_[{a, b}] = count;
  return count;
}

EffectsRank Absorber::rank() {
  if (effects_.empty()) return {0, true};
  const std::lock_guard turn(turn_);
  const auto has_factor = [&] { return system_ && system_->factor(); };
  if (rank_ && (rank_->exact || rank_saw_factor_ == has_factor())) return *rank_;
  EffectsShape shape{
      {}, rows_->eliminated_rank(), (rows_->other_norms().array() > 0).count(), [&](Index a, Index b) {
        return connected_components(a, b);
      }};
  for (const Effect& effect : effects_)
    shape.members.push_back({effect.columns(), effect.has_dummies(), effect.is_plain()});
  rank_ = effects_rank(shape, system_ ? &*system_ : nullptr);
  rank_saw_factor_ = has_factor();
  return *rank_;
}

void Absorber::leverage(double* out) {
  require(!effects_.empty(), "there are no effects");
  const Effect& eliminated = effects_[0];
  const Grouping& groups = eliminated.groups;
  std::fill_n(out, groups.rows, 0.0);
  if (system_) {
    const std::lock_guard turn(turn_);
    system_->strengthen(kLeverageWork, kLeverageEntries);
    if (!system_->factor())
      throw TooLarge("the effects are too many and too densely linked for exact leverages");
    reduced_leverage(*rows_, *system_->factor(), out);
  }
  for (std::size_t k = 0; k < eliminated.basis.size(); ++k) {
    const double* inverse_norms = rows_->design().inverse_norms + k * groups.levels;
    for (Index i = 0; i < groups.rows; ++i) {
      const double value = value_or_one(eliminated.basis[k], i);
      out[i] += value_or_one(weights_, i) * value * value * inverse_norms[groups.codes[i]];
    }
  }
}

}  // namespace panelcraft
