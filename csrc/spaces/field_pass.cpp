#include "spaces/field_pass.hpp"

#include <algorithm>

#include "base/vectors.hpp"
#include "spaces/spectra.hpp"

namespace fieldwright {

namespace {

constexpr size_t kPartCells = 4096;

const Grid* grid_of_many_rows(const Space& space) {
  const auto* grid = dynamic_cast<const Grid*>(&space);
  return grid != nullptr && !grid->is_line() ? grid : nullptr;
}

class NoTransform final : public Transform {
 public:
  explicit NoTransform(const Team& team) : team_(team) {}

  void synthesize(ConstView<double> modes, View<double> field) override {
    copy(team_, modes, field);
  }
  void adjoint(ConstView<double> field, View<double> modes) override { copy(team_, field, modes); }

 private:
  Team team_;
};

}  // namespace

FieldPass::FieldPass(const Space& space, const Correlations& correlations, const Team& team,
                     bool with_previews, FunctionRef<bool(size_t, size_t)> is_used)
    : space_(space),
      team_(space.team(team).for_size(space.field_size())),
      transform_(make_transform(space, correlations, team)),
      grid_(with_previews ? nullptr : grid_of_many_rows(space)),
      part_length_(grid_ != nullptr ? grid_->row_length() : kPartCells),
      parts_(ceil_div(space.field_size(), part_length_)) {
  if (grid_ == nullptr) return;
  used_rows_ = std::make_unique<RowSet>(
      *grid_, [&](size_t row) { return is_used(row * part_length_, part_length_); });
}

void FieldPass::skip_transform() {
  space_.require_undistributed("Edges");
  transform_ = std::make_unique<NoTransform>(team_);
  grid_ = nullptr;
}

template <typename Real>
FilterSums FieldPass::run_rows(const RoundTripOf<Real>& trip, bool everywhere,
                               FunctionRef<void(size_t, Real*)> change) {
  auto& transform = static_cast<GridTransform&>(*transform_);
  return transform.there_and_back<Real>().round_trip(
      trip, everywhere ? transform.all_rows() : *used_rows_, change);
}

FilterSums FieldPass::run(const RoundTrip& trip, bool everywhere, Change change) {
  if (grid_ == nullptr) return run(trip, Preview([](ConstView<double>) {}), change);
  return run_rows<double>(trip, everywhere, [&](size_t row, double* values) {
    change(row, row * part_length_, {values, part_length_});
  });
}

FilterSums FieldPass::run_floats(const RoundTripOf<float>& trip, bool everywhere,
                                 FunctionRef<void(size_t, View<float>)> change) {
  return run_rows<float>(trip, everywhere, [&](size_t row, float* values) {
    change(row * part_length_, {values, part_length_});
  });
}

FilterSums FieldPass::run(const RoundTrip& trip, Preview preview, Change change) {
  if (!field_.exists()) {
    field_ = Buffer(space_.field_size());
    modes_ = Buffer(space_.mode_count());
  }
  scale_modes(space_, team_, trip.table_in, trip.input, modes_);
  FilterSums sums{.squared = dot(team_, modes_, modes_)};
  transform_->synthesize(modes_, field_);
  preview(field_);
  team_.for_tasks(parts_, [&](size_t part, size_t) {
    const size_t first = part * part_length_;
    change(part, first, {&field_[first], std::min(part_length_, field_.size() - first)});
  });
  transform_->adjoint(field_, modes_);
  scale_modes(space_, team_, trip.table_out, modes_, modes_);
  sums.quadratic = sum_each_index(team_, modes_.size(), [=, modes = modes_.data()](size_t i) {
    const double input = trip.input[i];
    const double output = trip.identity * input + modes[i];
    trip.output[i] = output;
    return input * output;
  });
  return sums;
}

}  // namespace fieldwright
