#include "masks/factor.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <cmath>
#include <utility>

#include "base/vectors.hpp"
#include "spaces/legendre.hpp"

namespace fieldwright {

namespace {

using Eigen::Index;
using Eigen::MatrixXd;

// Rᵀ, as a square matrix.
MatrixXd unpack_transposed(const Triangle& triangle) {
  const auto size = static_cast<Index>(triangle.size());
  MatrixXd lower = MatrixXd::Zero(size, size);
  for (Index i = 0; i < size; ++i) {
    std::copy_n(triangle.row(static_cast<size_t>(i)) + i, size - i, &lower(i, i));
  }
  return lower;
}

// In panels, which skip the zeros above the diagonal.
MatrixXd invert_lower(const MatrixXd& lower) {
  constexpr Index kPanel = 64;
  const Index size = lower.rows();
  MatrixXd inverse = MatrixXd::Identity(size, size);
  for (Index first = 0; first < size; first += kPanel) {
    const Index rest = size - first;
    lower.bottomRightCorner(rest, rest)
        .triangularView<Eigen::Lower>()
        .solveInPlace(inverse.block(first, first, rest, std::min(kPanel, rest)));
  }
  return inverse;
}

double spectral_norm(const MatrixXd& matrix) {
  Eigen::VectorXd vector = matrix.colwise().norm();
  for (int iteration = 0; iteration < 10; ++iteration) {
    vector = matrix.transpose() * (matrix * vector.normalized());
  }
  return std::sqrt(vector.norm());
}

}  // namespace

std::vector<size_t> mode_degrees(const Sphere& sphere) {
  std::vector<size_t> degrees(sphere.mode_count());
  const auto shells = sphere.entry_shells();
  sphere.for_each_mode(Team(1), [&](size_t mode, size_t entry) { degrees[mode] = shells[entry]; });
  return degrees;
}

StreamingQr dense_qr(ConstView<size_t> degrees, const Columns& columns) {
  std::vector<double> diagonal;
  for (const size_t degree : degrees) diagonal.push_back(std::sqrt(columns.ridge[degree]));
  return StreamingQr(diagonal);
}

OrderQr::OrderQr(size_t order, const Columns& columns, bool split)
    : scales_(&columns.scale[order]), degrees_(columns.scale.size() - order), step_(split ? 2 : 1) {
  for (size_t parity = 0; parity < std::min(step_, degrees_); ++parity) {
    std::vector<double> diagonal;
    for (size_t i = parity; i < degrees_; i += step_) {
      diagonal.push_back(std::sqrt(columns.ridge[order + i]));
    }
    parts_.emplace_back(diagonal);
  }
}

void OrderQr::add_row(const double* values, size_t stride, double weight) {
  for (size_t parity = 0; parity < parts_.size(); ++parity) {
    bool empty = true;
    for (size_t i = parity; i < degrees_ && empty; i += step_) empty = values[i * stride] == 0;
    if (empty) continue;
    parts_[parity].add_row([=, scales = scales_, step = step_](size_t column) {
      const size_t i = parity + column * step;
      return weight * scales[i] * values[i * stride];
    });
  }
}

std::vector<Triangle> OrderQr::finish() {
  std::vector<Triangle> triangles;
  triangles.reserve(parts_.size());
  for (StreamingQr& part : parts_) triangles.push_back(part.finish());
  return triangles;
}

Factor::Factor(const Sphere& sphere, const Team& team, const Columns& columns, bool split,
               OrderRows rows)
    : sphere_(sphere),
      team_(team),
      dense_(false),
      degrees_(mode_degrees(sphere)),
      orders_(sphere.lmax() + 1) {
  for (size_t i = 0; i < team.count(); ++i) scratch_.emplace_back(sphere.lmax() + 1);
  team.for_tasks(orders_.size(), [&](size_t order, size_t) {
    OrderQr qr(order, columns, split);
    rows(order, qr);
    const size_t copies = order == 0 ? 1 : 2;
    size_t first_mode = sphere.runs()[order].first_mode;
    for (Triangle& triangle : qr.finish()) {
      orders_[order].push_back({first_mode, copies * (split ? 2 : 1), copies, std::move(triangle)});
      first_mode += copies;
    }
  });
}

Factor::Factor(const Sphere& sphere, const Team& team, Triangle whole)
    : sphere_(sphere), team_(team), dense_(true), degrees_(mode_degrees(sphere)), orders_(1) {
  scratch_.emplace_back(whole.size());
  orders_[0].push_back({0, 1, 1, std::move(whole)});
}

void Factor::solve(View<double> x, bool transposed) {
  team_.for_size(4 * x.size()).for_tasks(orders_.size(), [&](size_t order, size_t worker) {
    double* vector = scratch_[worker].data();
    for (const Block& block : orders_[order]) {
      for (size_t copy = 0; copy < block.copies; ++copy) {
        double* members = &x[block.first_mode + copy];
        for (size_t i = 0; i < block.triangle.size(); ++i) vector[i] = members[i * block.stride];
        block.triangle.solve(vector, transposed);
        for (size_t i = 0; i < block.triangle.size(); ++i) members[i * block.stride] = vector[i];
      }
    }
  });
}

FactorNorms Factor::norms(ConstView<double> output) const {
  const auto include = [](FactorNorms& all, const FactorNorms& part) {
    all = {all.total_square + part.total_square, std::max(all.gain, part.gain),
           std::max(all.gain_bound, part.gain_bound), std::max(all.largest, part.largest)};
  };
  std::vector<FactorNorms> parts(orders_.size());
  team_.for_tasks(orders_.size(), [&](size_t order, size_t) {
    for (const Block& block : orders_[order]) {
      const MatrixXd lower = unpack_transposed(block.triangle);
      MatrixXd gains = invert_lower(lower);
      for (size_t i = 0; i < block.triangle.size(); ++i) {
        gains.col(static_cast<Index>(i)) *= output[degrees_[block.first_mode + i * block.stride]];
      }
      include(parts[order], {static_cast<double>(block.copies) * gains.squaredNorm(),
                             spectral_norm(gains), gains.norm(), lower.norm()});
    }
  });
  FactorNorms total;
  for (const FactorNorms& part : parts) include(total, part);
  return total;
}

std::vector<double> Factor::order_variances(ConstView<double> weights, size_t reach) const {
  constexpr size_t kNodes = Legendre::kNodes;
  using Values = Eigen::Matrix<double, Eigen::Dynamic, kNodes, Eigen::RowMajor>;
  const size_t rings = sphere_.rings().size();
  const size_t northern = std::min(reach, (rings + 1) / 2);
  std::vector<double> variances(orders_.size() * rings, 0.0);
  team_.for_tasks(orders_.size(), [&](size_t order, size_t) {
    const Legendre legendre(order, sphere_.lmax());
    Buffer values(legendre.degrees() * kNodes);
    double* sums = &variances[order * rings];
    // Split by parity, the factor treats the two hemispheres alike.
    const bool mirrored = orders_[order][0].stride > orders_[order][0].copies;
    std::vector<MatrixXd> lowers;
    for (const Block& block : orders_[order]) lowers.push_back(unpack_transposed(block.triangle));
    for (size_t first = 0; first < northern; first += kNodes) {
      const size_t count = std::min(kNodes, northern - first);
      legendre.evaluate(sphere_.colatitudes().subspan(first, count), values.data(), kNodes);
      const auto variances_in = [&](bool south) {
        Eigen::Matrix<double, 1, kNodes> total = Eigen::Matrix<double, 1, kNodes>::Zero();
        for (size_t part = 0; part < lowers.size(); ++part) {
          Values rows(lowers[part].rows(), kNodes);
          for (Index i = 0; i < rows.rows(); ++i) {
            const size_t above = part + static_cast<size_t>(i) * (mirrored ? 2 : 1);  // ℓ − m
            const double weight = weights[order + above] * (south && above % 2 != 0 ? -1 : 1);
            rows.row(i) = weight * Eigen::Map<const Values>(&values[above * kNodes], 1, kNodes);
          }
          lowers[part].triangularView<Eigen::Lower>().solveInPlace(rows);
          total += rows.colwise().squaredNorm() * sphere_.cell_volume();
        }
        return total;
      };
      const auto north = variances_in(false);
      const auto south = mirrored ? north : variances_in(true);
      for (size_t i = 0; i < count; ++i) {
        sums[first + i] = north[static_cast<Index>(i)];
        sums[rings - 1 - first - i] = south[static_cast<Index>(i)];
      }
    }
  });
  return variances;
}

void Factor::pixel_variances(ConstView<double> output, View<double> variances) {
  if (dense_) {
    dense_variances(output, variances);
    return;
  }
  const auto rings = sphere_.rings();
  const std::vector<double> by_order = order_variances(output, rings.size());
  team_.for_tasks(rings.size(), [&](size_t ring, size_t) {
    double sum = by_order[ring];
    for (size_t m = 1; m < orders_.size(); ++m) sum += 2 * by_order[m * rings.size() + ring];
    std::fill_n(&variances[rings[ring].first_pixel], rings[ring].pixels, sum);
  });
}

void Factor::dense_variances(ConstView<double> output, View<double> variances) {
  const auto transform = sphere_.make_transform(team_);
  const MatrixXd inverse = invert_lower(unpack_transposed(orders_[0][0].triangle));
  Buffer modes(sphere_.mode_count());
  Buffer field(sphere_.field_size());
  fill(team_, variances, 0);
  for (Index row = 0; row < inverse.rows(); ++row) {
    for (size_t i = 0; i < modes.size(); ++i) {
      modes[i] = output[degrees_[i]] * inverse(row, static_cast<Index>(i));
    }
    transform->synthesize(modes, field);
    for_each_index(team_, field.size(), [&](size_t i) { variances[i] += field[i] * field[i]; });
  }
}

}  // namespace fieldwright
