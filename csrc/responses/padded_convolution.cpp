#include "responses/padded_convolution.hpp"

#include <ducc0/fft/fft.h>

#include <algorithm>
#include <complex>

namespace fieldwright {

namespace {

// Even, and long enough to tell all lags apart.
size_t padded_length(size_t length) { return 2 * ducc0::good_size_real(length); }

}  // namespace

PaddedConvolution::PaddedConvolution(std::array<size_t, 2> shape, Kernel kernel)
    : Operator(shape[0] * shape[1], shape[0] * shape[1]),
      shape_(shape),
      column_fft_(padded_length(shape[0]), false),
      row_fft_(padded_length(shape[1]), false),
      bands_(ceil_div(column_fft_.length() / 2, kLanes)),
      stride_(round_up(shape[1], kLanes) + 1),
      gains_(bands_ * (row_fft_.length() / 2 + 1)),
      nyquist_gains_(row_fft_.length() / 2 + 1),
      scratch_(2 * bands_ * stride_),
      workers_(Team().for_size(2 * inputs()).count()) {
  for (Worker& worker : workers_) {
    for (Line& line : worker) {
      line.values = Array<Pack>(std::max(column_fft_.length(), row_fft_.length()));
      line.work = Array<Pack>(std::max(column_fft_.work_size(), row_fft_.work_size()));
    }
  }
  tabulate(kernel);
}

void PaddedConvolution::tabulate(Kernel kernel) {
  const size_t height = column_fft_.length();
  const size_t width = row_fft_.length();
  // The real part of a spectrum is that of the even part, so half of the lags will do.
  const ducc0::vmav<double, 2> lags({height, width});
  const auto reach = static_cast<std::ptrdiff_t>(shape_[1]);
  const double norm = 1 / static_cast<double>(height * width);
  for (size_t row = 0; row < shape_[0]; ++row) {
    for (std::ptrdiff_t lag = 1 - reach; lag < reach; ++lag) {
      const size_t column = lag < 0 ? width - static_cast<size_t>(-lag) : static_cast<size_t>(lag);
      lags(row, column) = (row == 0 ? norm : 2 * norm) * kernel(row, lag);
    }
  }
  const ducc0::vmav<std::complex<double>, 2> spectrum({height / 2 + 1, width});
  ducc0::r2c<double>(lags, spectrum, {1, 0}, true, 1.0, 1);

  const size_t count = nyquist_gains_.size();
  std::ranges::fill(gains_, Gain{});
  for (size_t down = 0; down < height / 2; ++down) {
    for (size_t along = 0; along < count; ++along) {
      const double plus = spectrum(down, along).real();
      const double minus = spectrum(down, (width - along) % width).real();
      Gain& gain = gains_[down / kLanes * count + along];
      gain.even[down % kLanes] = (plus + minus) / 2;
      gain.odd[down % kLanes] = down == 0 ? 0 : (plus - minus) / 2;
    }
  }
  for (size_t along = 0; along < count; ++along) {
    nyquist_gains_[along] = gains_[along].even;
    nyquist_gains_[along][0] = spectrum(height / 2, along).real();
  }
}

void PaddedConvolution::forward_columns(size_t first, ConstView<double> image, Line& line) const {
  const auto [rows, columns] = shape_;
  const size_t frequencies = column_fft_.length() / 2;
  Pack* values = line.values.data();
  for (size_t row = 0; row < rows; ++row) {
    values[row] = load_part(&image[row * columns + first], columns - first);
  }
  std::fill(values + rows, values + column_fft_.length(), Pack{});
  const Pack* modes = column_fft_.forward(values, line.work.data());
  for (size_t band = 0; band < bands_; ++band) {
    for (size_t part = 0; part < 2; ++part) {
      Tile tile;
      for (size_t lane = 0; lane < kLanes; ++lane) {
        const size_t frequency = band * kLanes + lane;
        tile[lane] = frequency < frequencies ? modes[position(frequency, part)] : Pack{};
      }
      transpose(tile);
      Pack* target = band_row(band, part) + first;
      for (size_t lane = 0; lane < kLanes; ++lane) target[lane] = tile[lane];
    }
  }
}

// A row is a + ib, with real a and b whose spectra are A and B. Times the spectrum even + odd, they
// become even A + i odd B and even B − i odd A, which are again the spectra of real rows.
void PaddedConvolution::filter_band(size_t band, Worker& worker) const {
  const size_t columns = shape_[1];
  const size_t width = row_fft_.length();
  std::array<const Pack*, 2> modes{};
  for (size_t part = 0; part < 2; ++part) {
    Pack* values = worker[part].values.data();
    std::fill(std::copy_n(band_row(band, part), columns, values), values + width, Pack{});
    modes[part] = row_fft_.forward(values, worker[part].work.data());
  }
  const Gain* gains = &gains_[band * nyquist_gains_.size()];
  const auto even_of_b = [&](size_t k) { return band == 0 ? nyquist_gains_[k] : gains[k].even; };
  const auto [a, b] = modes;
  Pack* new_a = worker[0].values.data();
  Pack* new_b = worker[1].values.data();
  new_a[0] = gains[0].even * a[0];
  new_b[0] = even_of_b(0) * b[0];
  for (size_t k = 1; k < width / 2; ++k) {
    const auto [even, odd] = gains[k];
    const Pack even_b = even_of_b(k);
    const Pack a_re = a[2 * k - 1];
    const Pack a_im = a[2 * k];
    const Pack b_re = b[2 * k - 1];
    const Pack b_im = b[2 * k];
    new_a[2 * k - 1] = even * a_re - odd * b_im;
    new_a[2 * k] = even * a_im + odd * b_re;
    new_b[2 * k - 1] = even_b * b_re + odd * a_im;
    new_b[2 * k] = even_b * b_im - odd * a_re;
  }
  new_a[width - 1] = gains[width / 2].even * a[width - 1];
  new_b[width - 1] = even_of_b(width / 2) * b[width - 1];
  for (size_t part = 0; part < 2; ++part) {
    const Pack* row = row_fft_.backward(worker[part].values.data(), worker[part].work.data());
    std::copy_n(row, columns, band_row(band, part));
  }
}

void PaddedConvolution::backward_columns(size_t first, View<double> image, Line& line) const {
  const auto [rows, columns] = shape_;
  const size_t frequencies = column_fft_.length() / 2;
  Pack* modes = line.values.data();
  for (size_t band = 0; band < bands_; ++band) {
    for (size_t part = 0; part < 2; ++part) {
      const Pack* source = band_row(band, part) + first;
      Tile tile;
      for (size_t lane = 0; lane < kLanes; ++lane) tile[lane] = source[lane];
      transpose(tile);
      for (size_t lane = 0; lane < kLanes; ++lane) {
        const size_t frequency = band * kLanes + lane;
        if (frequency < frequencies) modes[position(frequency, part)] = tile[lane];
      }
    }
  }
  const Pack* values = column_fft_.backward(modes, line.work.data());
  for (size_t row = 0; row < rows; ++row) {
    store_part(values[row], &image[row * columns + first], columns - first);
  }
}

void PaddedConvolution::apply(const Team& team, ConstView<double> input,
                              View<double> output) const {
  const Team workers(std::min(team.count(), workers_.size()));
  const size_t packs = ceil_div(shape_[1], kLanes);
  workers.for_tasks(packs, [&](size_t pack, size_t worker) {
    forward_columns(pack * kLanes, input, workers_[worker][0]);
  });
  workers.for_tasks(bands_,
                    [&](size_t band, size_t worker) { filter_band(band, workers_[worker]); });
  workers.for_tasks(packs, [&](size_t pack, size_t worker) {
    backward_columns(pack * kLanes, output, workers_[worker][0]);
  });
}

}  // namespace fieldwright
