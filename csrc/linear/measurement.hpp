#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "linear/data_block.hpp"
#include "spaces/space.hpp"

namespace fieldwright {

// All observations as one linear map B, from the modes to their data blocks laid end to end. It
// refers to the prior, of which it takes the space and the correlations.
class Measurement {
 public:
  Measurement(const Prior& prior, ConstView<WhitenedData> observations, const Team& team);

  size_t size() const { return starts_.back(); }
  const Space& space() const { return space_; }
  Transform& transform() { return *transform_; }
  const Transform& transform() const { return *transform_; }

  void write_field(ConstView<double> modes, View<double> field);

  void apply(ConstView<double> modes, View<double> data);
  void apply_adjoint(ConstView<double> data, View<double> modes);

  // Bᵀ C⁻¹ B, with the noise covariance C; and Bᵀ C⁻¹ of the observed data.
  void apply_normal(ConstView<double> modes, View<double> product);
  void source(View<double> modes);

  // Writes out B or Bᵀ C⁻¹ B, row by row.
  void write_rows(View<double> matrix);
  void write_normal(View<double> matrix);

  // How much of each observation's templates the data hold beyond these modes.
  std::vector<double> template_amounts(ConstView<double> modes);

  // Spreads one block of this vector over its observation's data. If it is `solved`, it has been
  // multiplied by C⁻¹.
  void write_residuals(ConstView<double> data, bool solved, size_t block, View<double> residuals) {
    blocks_[block].write_residuals(part(data, block), solved, residuals);
  }

  void project_out_templates(View<double> data) const {
    for (size_t block = 0; block < blocks_.size(); ++block) {
      blocks_[block].project_out_templates(part(data, block));
    }
  }

  void observed_data(View<double> data) const;
  void apply_noise(ConstView<double> data, View<double> product);
  void draw_noise(std::uint64_t seed, std::uint64_t draw, View<double> data);

  // A mode table that approximates the diagonal of BᵀB.
  Buffer mean_information();

 private:
  // Observations with one filter share a transform, or need none.
  struct Group {
    const ModeFilter* filter;
    bool reads_modes;  // its instruments take the modes in the place of the field
    std::vector<size_t> blocks;
  };

  template <typename Vector>
  Vector part(Vector data, size_t block) const {
    return data.subspan(starts_[block], starts_[block + 1] - starts_[block]);
  }

  // `add` adds a block's share to what its instrument takes. `prepare` runs before each group.
  void collect(View<double> modes, FunctionRef<void(const Group&)> prepare,
               FunctionRef<void(size_t block, View<double> sum)> add);
  void collect_group(const Group& group, View<double> modes, FunctionRef<void(View<double>)> add);
  // What the group's instruments take. It may be put into `field`.
  ConstView<double> synthesize(const Group& group, ConstView<double> modes, View<double> field);
  const Group& group_of(size_t block) const;
  std::vector<double> mean_weights(size_t block) const;
  std::vector<double> probe_information(size_t block);

  const Space& space_;
  const Correlations& correlations_;
  Team team_;
  std::unique_ptr<Transform> transform_;
  std::vector<DataBlock> blocks_;
  std::vector<size_t> starts_{0};
  std::vector<Group> groups_;
  Buffer field_;
  Buffer filtered_;
  Buffer modes_;  // the filtered ones, for a group that reads them
  Buffer seen_;   // the field that apply_normal measures
};

}  // namespace fieldwright
