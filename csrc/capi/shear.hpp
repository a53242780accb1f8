#pragma once

#include <memory>

#include "capi/call.hpp"
#include "responses/shear.hpp"

namespace fieldwright::capi {

// What a shear shares with the models that were made from it, and may outlive it.
struct ShearGeometry {
  std::shared_ptr<const Space> space;
  std::unique_ptr<ShearPositions> positions;  // null for the cells

  // With work space of its own. It refers to this geometry.
  std::unique_ptr<Operator> make_operator() const;
};

}  // namespace fieldwright::capi

struct fw_shear : fieldwright::capi::Exclusive {
  using Exclusive::Exclusive;

  std::shared_ptr<const fieldwright::capi::ShearGeometry> geometry;
  std::unique_ptr<fieldwright::Operator> own;
};
