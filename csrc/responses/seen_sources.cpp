#include "responses/seen_sources.hpp"

#include <numeric>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

SeenSources::SeenSources(const RedshiftSpace& distortion, ConstView<double> shares)
    : SurveyOperator(distortion.grid()),
      distortion_(distortion),
      shares_(shares.begin(), shares.end()),
      total_share_(grid().team().sum(std::accumulate(shares.begin(), shares.end(), 0.0))),
      sources_(inputs()),
      image_(inputs()) {
  require(shares.size() == inputs() && total_share_ > 0, "each cell needs its share");
}

void SeenSources::select(const Team& team, ConstView<double> input, View<double> output) const {
  const double mean = dot(grid().team(team), shares_, input) / total_share_;
  for_each_index(team, inputs(), [=, shares = shares_.data()](size_t i) {
    output[i] = shares[i] * (input[i] - mean);
  });
}

void SeenSources::apply_without_beta(const Team& team, ConstView<double> input, View<double> output,
                                     bool adjoint) const {
  const double beta = distortion_.beta();
  distortion_.set_beta(0);
  try {
    if (adjoint) {
      distortion_.apply_adjoint(team, input, output);
    } else {
      distortion_.apply(team, input, output);
    }
  } catch (...) {  // an interruption
    distortion_.set_beta(beta);
    throw;
  }
  distortion_.set_beta(beta);
}

void SeenSources::apply(const Team& team, ConstView<double> input, View<double> output) const {
  select(team, input, sources_);
  distortion_.apply(team, sources_, output);
  for_each_index(team, inputs(),
                 [=, rest = sources_.data()](size_t i) { rest[i] = input[i] - rest[i]; });
  apply_without_beta(team, sources_, image_, false);
  add_scaled(team, 1, image_, output);
}

void SeenSources::apply_adjoint(const Team& team, ConstView<double> input,
                                View<double> output) const {
  distortion_.apply_adjoint(team, input, sources_);
  apply_without_beta(team, input, image_, true);
  add_scaled(team, -1, image_, sources_);
  select(team, sources_, output);
  add_scaled(team, 1, image_, output);
}

}  // namespace fieldwright
