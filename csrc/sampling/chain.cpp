#include "sampling/chain.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"

namespace fieldwright {

namespace {

constexpr const char* kForeign =
    "The checkpoint is of another chain. Remove its folder to start afresh.";

}  // namespace

double Stage::gain() const {
  return std::pow(static_cast<double>(3 + (is_settling() ? step : step - warmup / 4)), -0.6);
}

std::vector<std::string> ChainState::field_names() const {
  std::vector<std::string> names;
  for (const auto& [name, entry] : entries_) {
    if (std::holds_alternative<Buffer*>(entry)) names.push_back(name);
  }
  return names;
}

Record ChainState::save(bool with_fields) const {
  Record record;
  for (const auto& [name, entry] : entries_) {
    if (const auto* number = std::get_if<double*>(&entry)) {
      record[name] = {**number};
    } else if (const auto* values = std::get_if<Values*>(&entry)) {
      record[name] = **values;
    } else if (with_fields) {
      const Buffer& field = *std::get<Buffer*>(entry);
      if (space_ == nullptr) {
        record[name].assign(field.begin(), field.end());
      } else {
        space_->modes_to_slab(packed_, field, record[name] = Values(space_->slab_size()));
      }
    }
  }
  for (const auto& [name, values] : optional_) {
    if (!values->empty()) record[name] = *values;
  }
  return record;
}

void ChainState::restore(const Record& record, bool with_fields) {
  for (const auto& [name, values] : optional_) {
    *values = record.contains(name) ? record.at(name) : Values();
  }
  for (const auto& [name, entry] : entries_) {
    if (std::holds_alternative<Buffer*>(entry) && !with_fields) continue;
    require(record.contains(name), kForeign);
    const Values& stored = record.at(name);
    if (const auto* number = std::get_if<double*>(&entry)) {
      require(stored.size() == 1, kForeign);
      **number = stored[0];
    } else if (const auto* values = std::get_if<Values*>(&entry)) {
      require(!with_fields || (*values)->empty() || (*values)->size() == stored.size(), kForeign);
      **values = stored;
    } else {
      Buffer& field = *std::get<Buffer*>(entry);
      require(stored.size() == (space_ == nullptr ? field.size() : space_->slab_size()), kForeign);
      if (space_ == nullptr) {
        std::ranges::copy(stored, field.begin());
      } else {
        space_->slab_to_modes(packed_, stored, field);
      }
    }
  }
}

Record Chain::step(FunctionRef<void()> finish) {
  const Record before = state_.save(false);
  Record record;
  try {
    for (const auto& move : moves_) move->update({step_, warmup_}, record);
    finish();
  } catch (...) {
    state_.restore(before, false);
    throw;
  }
  ++step_;
  return record;
}

Record Chain::save() const {
  Record record = state_.save(true);
  record["step"] = {static_cast<double>(step_)};
  return record;
}

void Chain::restore(const Record& record) {
  require(record.contains("step") && record.at("step").size() == 1, kForeign);
  state_.restore(record, true);
  step_ = static_cast<size_t>(record.at("step")[0]);
  for (const auto& move : moves_) move->resume();
}

}  // namespace fieldwright
