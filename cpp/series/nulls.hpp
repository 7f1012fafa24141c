// Panels drawn under a null hypothesis, and a test's replications on them.
#pragma once

#include <string>

#include "resample/engine.hpp"
#include "series/panel.hpp"

namespace panelcraft {

constexpr Index kBurnIn = 50;

// What drives a fitted null model: normal errors, or its residuals of whole cross-sections, drawn by date.
enum class Shocks { normal, by_date };

class NullModel {
 public:
  explicit NullModel(SeriesPanel shape) : shape_(std::move(shape)) {}
  virtual ~NullModel() = default;

  const SeriesPanel& shape() const { return shape_; }

  // Overwrites a copy of shape().
  virtual void draw(RandomStream& random, SeriesPanel& out) const = 0;

 private:
  SeriesPanel shape_;
};

// The periods in which every unit has a row, once unit i has lost its first lost[i] and its last
// `lost_at_end`.
struct CommonDates {
  CommonDates(const SeriesPanel& panel, const std::vector<Index>& lost, Index lost_at_end = 0);

  std::vector<Code> draw(RandomStream& random, Index length) const;

  Index first = 0, count = 0;
};

// Independent standard normal series, cumulated or not. The first variable gains drift t + curvature t^2.
class GaussianNull : public NullModel {
 public:
  GaussianNull(SeriesPanel shape, bool cumulates, double drift, double curvature)
      : NullModel(std::move(shape)), cumulates_(cumulates), drift_(drift), curvature_(curvature) {}

  void draw(RandomStream& random, SeriesPanel& out) const override;

 private:
  bool cumulates_;
  double drift_, curvature_;
};

// Each unit follows its own Yule-Walker autoregression: in its demeaned differences, which are cumulated
// again, or under a null of stationarity in its detrended levels.
class SieveNull : public NullModel {
 public:
  SieveNull(const SeriesPanel& panel, const std::vector<Index>& orders, bool is_stationary, Index trend,
            Shocks shocks);

  void draw(RandomStream& random, SeriesPanel& out) const override;

 private:
  bool is_stationary_, is_gaussian_;
  std::vector<Vector> coefficients_;
  CommonDates dates_;
  Matrix shocks_;  // dates x units
};

// x[t] += sum_j coefficients[j] x[t - 1 - j], from zeros.
void run_autoregression(const Vector& coefficients, Eigen::Ref<Vector> x);

// Each replication gives the test's values of these `names` or, if `by_unit`, these columns of its units'
// table. It fails unless all are finite.
class SeriesDraws : public Statistic {
 public:
  // `null` is borrowed.
  SeriesDraws(SeriesTest test, const NullModel& null, std::vector<std::string> names, bool by_unit)
      : test_(std::move(test)), null_(null), names_(std::move(names)), by_unit_(by_unit) {}

  Index width() const override { return Index(names_.size()) * height(); }
  double cost(const Scheme&) const override { return 200.0 * double(null_.shape().values.size()); }
  std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const override;

 private:
  struct Replicator;

  Index height() const { return by_unit_ ? null_.shape().units() : 1; }

  SeriesTest test_;
  const NullModel& null_;
  std::vector<std::string> names_;
  bool by_unit_;
};

}  // namespace panelcraft
