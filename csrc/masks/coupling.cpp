#include "masks/coupling.hpp"

#include <Eigen/Core>
#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "masks/gaunt.hpp"
#include "spaces/legendre.hpp"

namespace fieldwright {

namespace {

using Eigen::Index;
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;
using std::numbers::pi;

constexpr size_t kNodes = Legendre::kNodes;
constexpr size_t kChunk = 4 * kNodes;

ConstView<double> nodes_from(ConstView<double> all, size_t first) {
  first = std::min(first, all.size());
  return all.subspan(first, std::min(kNodes, all.size() - first));
}

// E_jℓ = ∫ λ_j λ_ℓ v. The northern nodes suffice: the mask's even part couples degrees of one
// parity, and its odd part those of different parity.
class QuadratureAssembler {
 public:
  QuadratureAssembler(ConstView<double> coefficients, const CouplingShape& shape)
      : shape_(shape), parts_(has_only_even_degrees(coefficients) ? 1 : 2) {
    const size_t half = (shape.lmax + shape.data_lmax + coefficients.size()) / 4 + 1;
    GaussRule rule(2 * half);
    colatitudes_.assign(rule.colatitudes.data(), rule.colatitudes.data() + half);
    for (auto& weights : weights_) weights.assign(round_up(half, kChunk), 0);
    const Legendre legendre(0, coefficients.size() - 1);
    Buffer values(coefficients.size() * kNodes);
    for (size_t first = 0; first < half; first += kNodes) {
      const auto nodes = nodes_from(colatitudes_, first);
      legendre.evaluate(nodes, values.data(), kNodes);
      for (size_t k = 0; k < coefficients.size(); ++k) {
        for (size_t i = 0; i < nodes.size(); ++i) {
          weights_[k % 2][first + i] +=
              4 * pi * rule.weights[first + i] * coefficients[k] * values[k * kNodes + i];
        }
      }
    }
  }

  void assemble(size_t order, View<double> matrix) const {
    const auto rows = static_cast<Index>(shape_.rows(order));
    const auto columns = static_cast<Index>(shape_.columns(order));
    const auto with_parity = [](Index count, size_t parity) {
      return (count + 1 - static_cast<Index>(parity)) / 2;
    };
    // Indexed by the parity of the row, and by the part of the mask.
    std::array<std::array<Eigen::MatrixXd, 2>, 2> sums;
    const auto for_blocks = [&](const auto& body) {
      for (size_t parity = 0; parity < 2; ++parity) {
        for (size_t part = 0; part < parts_; ++part) {
          body(sums[parity][part], parity, (parity + part) % 2, part);
        }
      }
    };
    for_blocks([&](Eigen::MatrixXd& sum, size_t row_parity, size_t column_parity, size_t) {
      sum.setZero(with_parity(rows, row_parity), with_parity(columns, column_parity));
    });
    const Legendre legendre(order, shape_.data_lmax);
    Buffer values((legendre.degrees() + 1) * kChunk);
    const auto alternate = [&](size_t parity, Index count) {
      return Eigen::Map<const RowMajor, 0, Eigen::OuterStride<2 * kChunk>>(&values[parity * kChunk],
                                                                           count, kChunk);
    };
    RowMajor weighted;
    for (size_t first = 0; first < colatitudes_.size(); first += kChunk) {
      for (size_t offset = 0; offset < kChunk; offset += kNodes) {
        legendre.evaluate(nodes_from(colatitudes_, first + offset), &values[offset], kChunk);
      }
      for_blocks([&](Eigen::MatrixXd& sum, size_t row_parity, size_t column_parity, size_t part) {
        const Eigen::Map<const Eigen::VectorXd> weights(&weights_[part][first], kChunk);
        weighted = alternate(column_parity, sum.cols()) * weights.asDiagonal();
        sum.noalias() += alternate(row_parity, sum.rows()) * weighted.transpose();
      });
    }
    Eigen::Map<RowMajor> whole(matrix.data(), rows, columns);
    whole.setZero();
    for_blocks([&](Eigen::MatrixXd& sum, size_t row_parity, size_t column_parity, size_t) {
      if (sum.size() == 0) return;
      whole(Eigen::seqN(row_parity, sum.rows(), 2), Eigen::seqN(column_parity, sum.cols(), 2)) =
          sum;
    });
  }

 private:
  CouplingShape shape_;
  size_t parts_;
  std::vector<double> colatitudes_;
  std::array<std::vector<double>, 2> weights_;  // times the mask's even and odd parts
};

// E_jℓ = (−1)^m Σ_k w_k ∫ Y_k0 Y_ℓm Y_j,−m (Eqs. 2.6, 3.1, 5.2)
void assemble_from_gaunt(ConstView<double> coefficients, const CouplingShape& shape, size_t order,
                         View<double> matrix) {
  const bool mirrored = has_only_even_degrees(coefficients);
  const auto m = static_cast<int>(order);
  const auto mask_lmax = static_cast<int>(coefficients.size()) - 1;
  GauntSeries series;
  double* entry = matrix.data();
  for (int j = m; j <= static_cast<int>(shape.data_lmax); ++j) {
    for (int l = m; l <= static_cast<int>(shape.lmax); ++l, ++entry) {
      *entry = 0;
      if (std::abs(j - l) > mask_lmax || (mirrored && (j + l) % 2 != 0)) continue;
      series.compute(l, m, j, -m);
      for (int k = series.first(); k <= std::min(series.last(), mask_lmax); k += 2) {
        *entry += coefficients[static_cast<size_t>(k)] * series.at(k);
      }
      if (m % 2 != 0) *entry = -*entry;
    }
  }
}

}  // namespace

bool has_only_even_degrees(ConstView<double> coefficients) {
  for (size_t k = 1; k < coefficients.size(); k += 2) {
    if (coefficients[k] != 0) return false;
  }
  return true;
}

void assemble_coupling(ConstView<double> coefficients, const CouplingShape& shape,
                       Assembly assembly, ConstView<size_t> orders, const Team& team,
                       ConstView<View<double>> matrices) {
  require(
      !coefficients.empty() && shape.lmax <= shape.data_lmax && orders.size() == matrices.size(),
      "the mask needs coefficients, and the data at least the field's degrees");
  for (size_t i = 0; i < orders.size(); ++i) {
    require(orders[i] <= shape.lmax &&
                matrices[i].size() == shape.rows(orders[i]) * shape.columns(orders[i]),
            "a matrix has the wrong size for its order");
  }
  if (assembly == Assembly::kGaunt) {
    team.for_tasks(orders.size(), [&](size_t i, size_t) {
      assemble_from_gaunt(coefficients, shape, orders[i], matrices[i]);
    });
    return;
  }
  const QuadratureAssembler assembler(coefficients, shape);
  team.for_tasks(orders.size(),
                 [&](size_t i, size_t) { assembler.assemble(orders[i], matrices[i]); });
}

}  // namespace fieldwright
