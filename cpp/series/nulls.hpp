// Panels drawn under a null hypothesis, and a test's replications on them.
#pragma once

#include "resample/engine.hpp"
#include "series/panel.hpp"

namespace panelcraft {

constexpr Index kBurnIn = 50;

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
// again, or under a null of stationarity in its detrended levels. The shocks are the residuals of whole
// cross-sections, drawn by date, or else independent normal ones.
class SieveNull : public NullModel {
 public:
  SieveNull(const SeriesPanel& panel, const std::vector<Index>& orders, bool is_stationary, Index trend,
            bool is_gaussian);

  void draw(RandomStream& random, SeriesPanel& out) const override;

 private:
  bool is_stationary_, is_gaussian_;
  std::vector<Vector> coefficients_;
  CommonDates dates_;
  Matrix shocks_;  // dates x units
};

// x[t] += sum_j coefficients[j] x[t - 1 - j], from zeros.
void run_autoregression(const Vector& coefficients, Eigen::Ref<Vector> x);

// Each replication gives the test's first `width` values or, if `by_unit`, the first `width` cells of its
// units' table.
class SeriesDraws : public Statistic {
 public:
  // `null` is borrowed.
  SeriesDraws(SeriesTest test, const NullModel& null, Index width, bool by_unit)
      : test_(std::move(test)), null_(null), width_(width), by_unit_(by_unit) {}

  Index width() const override { return width_; }
  double cost(const Scheme&) const override { return 200.0 * double(null_.shape().values.size()); }
  std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const override;

 private:
  struct Replicator;

  SeriesTest test_;
  const NullModel& null_;
  Index width_;
  bool by_unit_;
};

}  // namespace panelcraft
