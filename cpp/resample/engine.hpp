// The replication loop: any statistic, under any scheme.
#pragma once

#include <functional>
#include <memory>

#include "resample/scheme.hpp"

namespace panelcraft {

class Statistic {
 public:
  // Holds one thread's scratch.
  class Evaluator {
   public:
    virtual ~Evaluator() = default;

    // Writes width() values for each draw. They start as NaN, and a draw that fails leaves them so.
    virtual void evaluate(const Draw* draws, Index count, double* out) = 0;
  };

  virtual ~Statistic() = default;
  virtual Index width() const = 0;
  virtual std::unique_ptr<Evaluator> evaluator(const Scheme& scheme) const = 0;

  // A rough count of the arithmetic in one draw. Zero keeps every draw on the calling thread.
  virtual double cost(const Scheme& scheme) const = 0;

  // How many draws to evaluate at once, so that they can share a pass over the data.
  virtual Index batch() const { return 1; }
};

// One row per replication. `progress` is told the number done now and then, on the calling thread.
RowMatrix replicate(const Statistic& statistic, const Scheme& scheme, Index replications,
                    const std::function<void(Index)>& progress = {});

}  // namespace panelcraft
