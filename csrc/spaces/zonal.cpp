#include "spaces/zonal.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>
#include <utility>

#include "base/buffer.hpp"
#include "base/errors.hpp"
#include "base/interrupt.hpp"
#include "base/vectors.hpp"
#include "spaces/legendre.hpp"

namespace fieldwright {

namespace {

using std::numbers::pi;

constexpr size_t kPanelNodes = 24;
constexpr double kRadiansPerPanel = 12;  // of the phase of the highest degree
constexpr double kFewestPanels = 128;
constexpr size_t kMostPanels = 20000;
constexpr double kPanelError = 1e-16;
constexpr size_t kTailTerms = 4;

struct Panel {
  double start;
  double end;

  double at(double node) const { return (end + start) / 2 + (end - start) / 2 * node; }
};

std::vector<Panel> panels_between(ConstView<double> edges) {
  std::vector<Panel> panels;
  for (size_t i = 1; i < edges.size(); ++i) panels.push_back({edges[i - 1], edges[i]});
  return panels;
}

// `angles` are the arc cosines of the nodes in [−1, 1].
std::vector<double> points_on(ConstView<Panel> panels, ConstView<double> angles) {
  std::vector<double> points;
  points.reserve(panels.size() * angles.size());
  for (const Panel& panel : panels) {
    for (const double angle : angles) points.push_back(panel.at(std::cos(angle)));
  }
  return points;
}

// The largest of the last terms of the Chebyshev series through values at these angles.
double chebyshev_tail(ConstView<double> angles, const double* values) {
  const size_t last = angles.size() - 1;
  double largest = 0;
  for (size_t term = last - kTailTerms; term < last; ++term) {
    double sum = 0;
    for (size_t i = 0; i <= last; ++i) {
      const double weight = i == 0 || i == last ? 1 : 2;
      sum += weight * values[i] * std::cos(angles[i] * static_cast<double>(term));
    }
    largest = std::max(largest, std::abs(sum) / static_cast<double>(last));
  }
  return largest;
}

// Calls body(k, first, count, values of λ_k0) for each degree and each batch of colatitudes.
template <typename Body>
void for_each_row(ConstView<double> colatitudes, size_t degrees, const Body& body) {
  constexpr size_t kNodes = Legendre::kNodes;
  const Legendre legendre(0, degrees - 1);
  Buffer rows(degrees * kNodes);
  for (size_t first = 0; first < colatitudes.size(); first += kNodes) {
    const size_t count = std::min(kNodes, colatitudes.size() - first);
    legendre.evaluate(colatitudes.subspan(first, count), rows.data(), kNodes);
    for (size_t k = 0; k < degrees; ++k) body(k, first, count, &rows[k * kNodes]);
    InterruptScope::poll();
  }
}

}  // namespace

void zonal_coefficients(ConstView<double> colatitudes, ConstView<double> weighted_values,
                        View<double> coefficients) {
  require(colatitudes.size() == weighted_values.size() && !coefficients.empty(),
          "each node needs one value");
  std::ranges::fill(coefficients, 0.0);
  for_each_row(colatitudes, coefficients.size(),
               [&](size_t k, size_t first, size_t count, const double* row) {
                 const double* weights = &weighted_values[first];
                 coefficients[k] +=
                     2 * pi * sum_range(0, count, [=](size_t i) { return row[i] * weights[i]; });
               });
}

void zonal_values(ConstView<double> coefficients, ConstView<double> colatitudes,
                  View<double> values) {
  std::ranges::fill(values, 0.0);
  for_each_row(colatitudes, coefficients.size(),
               [&](size_t k, size_t first, size_t count, const double* row) {
                 const double coefficient = coefficients[k];
                 for (size_t i = 0; i < count; ++i) values[first + i] += coefficient * row[i];
               });
}

MaskPanels::MaskPanels(Profile profile, size_t mask_lmax) : profile_(profile) {
  const double needed = pi * static_cast<double>(mask_lmax) / kRadiansPerPanel;
  const size_t panels = 2 * (static_cast<size_t>(std::max(kFewestPanels, needed) / 2) + 1);
  for (size_t i = 0; i <= panels; ++i) {
    edges_.push_back(pi * (static_cast<double>(i) / static_cast<double>(panels)));
  }
}

void MaskPanels::split_at(ConstView<double> colatitudes) {
  edges_.insert(edges_.end(), colatitudes.begin(), colatitudes.end());
  std::ranges::sort(edges_);
  edges_.erase(std::ranges::unique(edges_).begin(), edges_.end());
}

// Halves each panel until the end of the mask's Chebyshev series on it is negligible.
double MaskPanels::refine() {
  std::array<double, kPanelNodes> angles{};  // these points include the panel's ends
  for (size_t i = 0; i < kPanelNodes; ++i) {
    angles[i] = pi * static_cast<double>(i) / (kPanelNodes - 1);
  }
  for (std::vector<Panel> panels = panels_between(edges_); !panels.empty();) {
    const std::vector<double> points = points_on(panels, angles);
    std::vector<double> values(points.size());
    profile_(points, values);
    std::vector<Panel> halves;
    std::vector<double> middles;
    double total_error = 0;
    for (size_t i = 0; i < panels.size(); ++i) {
      const auto [start, end] = panels[i];
      const double error = chebyshev_tail(angles, &values[i * kPanelNodes]) * (end - start);
      total_error += error;
      if (!(error > kPanelError)) continue;
      middles.push_back(panels[i].at(0));
      halves.insert(halves.end(), {{start, middles.back()}, {middles.back(), end}});
    }
    if (!middles.empty() && edges_.size() + middles.size() > kMostPanels) return total_error;
    const size_t before = edges_.size();
    split_at(middles);
    if (edges_.size() == before) break;  // the panels are as narrow as rounding allows
    panels = std::move(halves);
  }
  return 0;
}

void MaskPanels::integrate(View<double> coefficients) const {
  const GaussRule rule(kPanelNodes);
  const std::vector<Panel> panels = panels_between(edges_);
  const std::vector<double> points = points_on(panels, rule.colatitudes);
  std::vector<double> values(points.size());
  profile_(points, values);
  require(std::ranges::max(values) > 0,
          "The mask is zero everywhere: nothing is observed. Check if it is inverted.");

  std::vector<double> opposite(points.size());
  std::ranges::transform(points, opposite.begin(), [](double theta) { return pi - theta; });
  std::vector<double> mirrored(points.size());
  profile_(opposite, mirrored);
  const bool symmetric = std::ranges::equal(
      values, mirrored, [](double north, double south) { return std::abs(north - south) < 1e-11; });

  for (size_t i = 0; i < points.size(); ++i) {
    const auto [start, end] = panels[i / kPanelNodes];
    values[i] *= std::sin(points[i]) * (end - start) / 2 * rule.weights[i % kPanelNodes];
  }
  zonal_coefficients(points, values, coefficients);
  for (size_t k = 1; symmetric && k < coefficients.size(); k += 2) coefficients[k] = 0;
}

}  // namespace fieldwright
