#include "responses/redshift_space.hpp"

#include <algorithm>
#include <cmath>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

class AxialRedshiftSpace final : public RedshiftSpace {
 public:
  AxialRedshiftSpace(const Grid& grid, double beta, ConstView<double> damping,
                     ConstView<double> squared_cosines)
      : RedshiftSpace(grid, beta),
        damping_(damping.begin(), damping.end()),
        squared_cosines_(squared_cosines.begin(), squared_cosines.end()),
        gains_(damping.size()) {
    require(
        damping.size() == grid.entry_shells().size() && damping.size() == squared_cosines.size(),
        "the distortion needs two mode tables");
  }

  ConstView<double> mode_gains() const override {
    if (beta_of_gains_ == beta()) return gains_;
    beta_of_gains_ = beta();
    for (size_t i = 0; i < gains_.size(); ++i)
      gains_[i] = damping_[i] * (1 + beta_of_gains_ * squared_cosines_[i]);
    if (grid().team().rank() == 0) gains_[0] = 0;
    return gains_;
  }

  Buffer squared_gains(const Team& team) const override {
    Buffer squares(gains_.size());
    for_each_index(team, squares.size(),
                   [&, gains = mode_gains()](size_t i) { squares[i] = gains[i] * gains[i]; });
    if (grid().team().rank() == 0) squares[0] = 1;
    return squares;
  }

  void distort(const Team& team, const RowSet& rows, Fields<double> fields) const override {
    pass(team, rows, fields.potential, fields.data, false);
  }
  void distort(const Team& team, const RowSet& rows, Fields<float> fields) const override {
    pass(team, rows, fields.potential, fields.data, false);
  }
  void add_adjoint(const Team& team, const RowSet& rows, Fields<double> fields) const override {
    pass(team, rows, fields.data, fields.potential, true);
  }
  void add_adjoint(const Team& team, const RowSet& rows, Fields<float> fields) const override {
    pass(team, rows, fields.data, fields.potential, true);
  }

 private:
  template <typename Real>
  void pass(const Team& team, const RowSet& rows, View<Real> source, View<Real> target,
            bool adds) const {
    const size_t length = grid().row_length();
    const size_t count = grid().shape()[1];
    team.for_size(source.size()).for_tasks(grid().slab().size, [&](size_t plane, size_t) {
      for (size_t row = plane * count; row < (plane + 1) * count; ++row) {
        if (!rows.has_row(row)) continue;
        const Real* from = &source[row * length];
        Real* to = &target[row * length];
        if (adds) {
          std::transform(from, from + length, to, to, std::plus<>());
        } else {
          std::copy_n(from, length, to);
        }
      }
    });
  }

  std::vector<double> damping_;
  std::vector<double> squared_cosines_;
  mutable Buffer gains_;
  mutable double beta_of_gains_ = NAN;
};

}  // namespace

RedshiftSpace::Room::Room(const Grid& grid, const Team& team, bool with_work)
    : threads(team.count()),
      transform(grid, team),
      potential(grid.field_size()),
      work(with_work ? grid.field_size() : 0),
      data(grid.field_size()) {
  fill(team, work, 0);
}

RedshiftSpace::Room& RedshiftSpace::room(const Team& team) const {
  if (!room_ || room_->threads != team.count())
    room_ = std::make_unique<Room>(grid(), team, needs_work());
  return *room_;
}

void RedshiftSpace::convolve(Room& room, ConstView<double> input, double shift,
                             View<double> output) const {
  const size_t length = grid().row_length();
  const RowSet& rows = room.transform.all_rows();
  room.transform.there_and_back<double>().convolve(
      mode_gains(), rows,
      [&](size_t row, double* values) { std::copy_n(&input[row * length], length, values); }, rows,
      [&](size_t row, const double* values) {
        std::transform(values, values + length, &output[row * length],
                       [=](double value) { return value + shift; });
      });
}

void RedshiftSpace::apply(const Team& team, ConstView<double> input, View<double> output) const {
  Room& own = room(team);
  const double mean = mean_of(team, input);
  convolve(own, input, 0, own.potential);
  distort(team, own.transform.all_rows(), Fields<double>{own.potential, output, own.work});
  for_each_index(team, output.size(), [=](size_t i) { output[i] += mean; });
}

void RedshiftSpace::apply_adjoint(const Team& team, ConstView<double> input,
                                  View<double> output) const {
  Room& own = room(team);
  copy(team, input, own.data);
  fill(team, own.potential, 0);
  add_adjoint(team, own.transform.all_rows(), Fields<double>{own.potential, own.data, own.work});
  convolve(own, own.potential, mean_of(team, input), output);
}

std::unique_ptr<RedshiftSpace> make_axial_redshift_space(const Grid& grid, double beta,
                                                         ConstView<double> damping,
                                                         ConstView<double> squared_cosines) {
  return std::make_unique<AxialRedshiftSpace>(grid, beta, damping, squared_cosines);
}

}  // namespace fieldwright
