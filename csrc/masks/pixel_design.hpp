#pragma once

#include <memory>

#include "masks/design.hpp"

namespace fieldwright {

// A map under any mask: data = gain × field, pixel by pixel.
//
// A dense factor is exact. Otherwise the factor is that of the gains' mean square on each ring, and
// only preconditions.
class PixelDesign final : public Design {
 public:
  PixelDesign(const Sphere& sphere, ConstView<double> gains, bool dense, const Team& team);

  size_t data_size() const override { return sphere_.field_size(); }
  void load(ConstView<double> data) override;
  double back_project(ConstView<double> modes, bool with_data, View<double> result) override;
  Factorization factorize(const Columns& columns) override;
  Transform& transform() override { return *transform_; }

 private:
  Factor factorize_densely(const Columns& columns) const;

  const Sphere& sphere_;
  Team team_;
  bool dense_;
  std::unique_ptr<Transform> transform_;
  Buffer gains_;
  Buffer data_;
  Buffer field_;
};

}  // namespace fieldwright
