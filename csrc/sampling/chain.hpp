// A Markov chain as a list of moves, with a state that can be saved.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "base/buffer.hpp"
#include "base/function_ref.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

using Values = std::vector<double>;

// Named numbers: what a step has to tell, or a saved state.
using Record = std::map<std::string, Values>;

// Where a step stands in its warm-up.
struct Stage {
  size_t step;
  size_t warmup;

  bool is_tuning() const { return step < warmup; }
  bool is_settling() const { return 4 * step < warmup; }
  bool is_measuring() const { return !is_settling() && 4 * step < 3 * warmup; }

  // The gain of a Robbins–Monro update. It starts afresh when the settling ends.
  double gain() const;
};

// All that the moves carry from step to step, by name. It refers to what is declared.
class ChainState {
 public:
  void declare(const std::string& name, double& number) { entries_[name] = &number; }
  void declare(const std::string& name, Values& values) { entries_[name] = &values; }
  // Too large to copy at each step, so its move must change it last, and all at once.
  void declare(const std::string& name, Buffer& field) { entries_[name] = &field; }

  // It is left out of a record while it is empty, so records without it can be restored.
  void declare_optional(const std::string& name, Values& values) { optional_[name] = &values; }

  // The fields are modes of this space. They are saved as slabs, so that a record can be restored
  // on another number of ranks.
  void hold_modes_of(const Space& space, bool packed) {
    space_ = &space;
    packed_ = packed;
  }

  // Of a record's entries, those that a rank has only its slab of.
  std::vector<std::string> field_names() const;

  Record save(bool with_fields) const;

  // Names that were not declared are passed over.
  void restore(const Record& record, bool with_fields);

 private:
  std::map<std::string, std::variant<double*, Values*, Buffer*>> entries_;
  std::map<std::string, Values*> optional_;
  const Space* space_ = nullptr;
  bool packed_ = false;
};

// One update that keeps the posterior, once the warm-up is over.
class Move {
 public:
  virtual ~Move() = default;

  virtual void declare(ChainState& /*state*/) {}

  // Called after the state was restored, for what follows from it.
  virtual void resume() {}

  // Its random numbers must depend on the stage's step alone.
  virtual void update(const Stage& stage, Record& record) = 0;
};

class Chain {
 public:
  explicit Chain(size_t warmup) : warmup_(warmup) {}
  Chain(const Chain&) = delete;
  Chain& operator=(const Chain&) = delete;

  template <typename Kind, typename... Arguments>
  Kind& add(Arguments&&... arguments) {
    auto move = std::make_unique<Kind>(std::forward<Arguments>(arguments)...);
    Kind& made = *move;
    moves_.emplace_back(std::move(move))->declare(state_);
    return made;
  }

  // For what several moves share.
  ChainState& state() { return state_; }

  size_t steps_done() const { return step_; }

  // Makes each move in turn, and then calls `finish`. If any throws, the chain stays as it was.
  Record step(FunctionRef<void()> finish = [] {});

  Record save() const;
  void restore(const Record& record);

 private:
  size_t warmup_;
  size_t step_ = 0;
  std::vector<std::unique_ptr<Move>> moves_;
  ChainState state_;
};

}  // namespace fieldwright
