#include "spaces/long_fft.hpp"

#include <ducc0/fft/fft.h>
#include <ducc0/math/unity_roots.h>

#include <algorithm>
#include <cmath>
#include <cstddef>

namespace fieldwright {

namespace {

// Up to here, ducc's own plan is as quick.
constexpr size_t kShortest = size_t{1} << 15;
constexpr size_t kMostOblong = 64;  // columns for each row
constexpr size_t kStripPacks = 32 / kLanes;
constexpr size_t kAhead = 8;  // rows that are prefetched

// Coefficient k of n in FFTPACK's order, for 2 k ≤ n.
template <typename Value>
void put(Value* modes, size_t n, size_t k, Value real, Value imag) {
  modes[k == 0 ? 0 : 2 * k - 1] = real;
  if (k > 0 && 2 * k < n) modes[2 * k] = imag;
}

template <typename Value>
std::pair<Value, Value> get(const Value* modes, size_t n, size_t k) {
  return {modes[k == 0 ? 0 : 2 * k - 1], k > 0 && 2 * k < n ? modes[2 * k] : Value{}};
}

// The coefficients from `first` on, going up or down by one from lane to lane.
template <int kStep>
class Run {
 public:
  Run(size_t length, std::ptrdiff_t first)
      : length_(static_cast<std::ptrdiff_t>(length)), first_(first) {}

  void put(double* line, size_t lanes, Pack real, Pack imag) const {
    if (lanes == kLanes && is_inside()) {
      for (size_t lane = 0; lane < kLanes; ++lane) {
        line[2 * at(lane) - 1] = real[lane];
        line[2 * at(lane)] = imag[lane];
      }
      return;
    }
    for (size_t lane = 0; lane < lanes; ++lane) {
      if (at(lane) < 0 || 2 * at(lane) > length_) continue;  // another run holds its conjugate
      fieldwright::put<double>(line, length_, at(lane), real[lane], imag[lane]);
    }
  }

  std::pair<Pack, Pack> get(const double* line) const {
    Pack real{};
    Pack imag{};
    if (is_inside()) {
      for (size_t lane = 0; lane < kLanes; ++lane) {
        real[lane] = line[2 * at(lane) - 1];
        imag[lane] = line[2 * at(lane)];
      }
      return {real, imag};
    }
    for (size_t lane = 0; lane < kLanes; ++lane) {
      const std::ptrdiff_t k = at(lane);
      const std::ptrdiff_t stored = std::min(std::abs(k), length_ - k);
      const auto [first, second] = fieldwright::get(line, length_, stored);
      real[lane] = first;
      imag[lane] = stored == k ? second : -second;
    }
    return {real, imag};
  }

  void prefetch(const double* line) const {
    if (!is_inside()) return;
    for (const size_t lane : {size_t{0}, kLanes / 2, kLanes - 1}) {
      __builtin_prefetch(line + 2 * at(lane));
    }
  }

 private:
  std::ptrdiff_t at(size_t lane) const {
    return first_ + kStep * static_cast<std::ptrdiff_t>(lane);
  }

  bool is_inside() const {
    const std::ptrdiff_t last = at(kLanes - 1);
    return std::min(first_, last) > 0 && 2 * std::max(first_, last) < length_;
  }

  std::ptrdiff_t length_;
  std::ptrdiff_t first_;
};

// The entries (k₁, k₂) of a block, and those whose conjugates are its entries (k₁, −k₂).
std::pair<Run<1>, Run<-1>> runs(size_t rows, size_t columns, size_t block, size_t k) {
  const auto centre = static_cast<std::ptrdiff_t>(rows * k);
  const auto offset = static_cast<std::ptrdiff_t>(block * kLanes);
  return {{rows * columns, centre + offset}, {rows * columns, centre - offset}};
}

}  // namespace

std::unique_ptr<LongFft> LongFft::of(size_t length) {
  if (length <= kShortest) return nullptr;
  for (auto rows = static_cast<size_t>(std::sqrt(length)); kMostOblong * rows * rows >= length;
       --rows) {
    if (length % rows == 0) return std::make_unique<LongFft>(rows, length / rows);
  }
  return nullptr;
}

LongFft::LongFft(size_t rows, size_t columns)
    : rows_(rows),
      columns_(columns),
      blocks_(ceil_div(rows / 2 + 1, kLanes)),
      packs_(ceil_div(columns, kLanes)),
      down_(rows, false),
      along_(columns, false),
      lane_phases_(rows / 2 + 1) {
  const ducc0::UnityRoots<double, std::complex<double>> roots(rows * columns);
  pack_phases_.reserve(packs_ * lane_phases_.size());
  for (size_t pack = 0; pack < packs_; ++pack) {
    for (size_t k = 0; 2 * k <= rows; ++k) pack_phases_.push_back(conj(roots[k * pack * kLanes]));
  }
  for (size_t k = 0; 2 * k <= rows; ++k) {
    for (size_t lane = 0; lane < kLanes; ++lane) {
      lane_phases_[k].real[lane] = roots[k * lane].real();
      lane_phases_[k].imag[lane] = -roots[k * lane].imag();
    }
  }
}

// In packs, and so that each part starts on a cache line.
size_t LongFft::fft_work() const {
  return round_up(std::max(down_.work_size(), along_.work_size()), 4);
}

size_t LongFft::work_size() const {
  return kLanes *
         (2 * fft_work() + kStripPacks * (rows_ | 1) + 2 * blocks_ * (packs_ * kLanes + 1));
}

LongFft::Work LongFft::divide(double* work) const {
  Pack* first = reinterpret_cast<Pack*>(work);
  Pack* strip = first + 2 * fft_work();
  return {strip + kStripPacks * (rows_ | 1), strip, first, first + fft_work()};
}

Pack* LongFft::middle(const Work& work, size_t block, size_t part) const {
  return work.middle + (2 * block + part) * (packs_ * kLanes + 1);
}

LongFft::Complexes LongFft::phases(size_t pack, size_t k) const {
  const std::complex<double> first = pack_phases_[pack * lane_phases_.size() + k];
  const auto& [real, imag] = lane_phases_[k];
  return {first.real() * real - first.imag() * imag, first.real() * imag + first.imag() * real};
}

void LongFft::to_middle(const Pack* modes, size_t pack, const Work& work) const {
  for (size_t block = 0; block < blocks_; ++block) {
    std::array<Tile, 2> tiles;
    for (size_t lane = 0; lane < kLanes; ++lane) {
      const size_t k = std::min(block * kLanes + lane, rows_ / 2);
      const auto [real, imag] = get(modes, rows_, k);
      const Complexes phase = phases(pack, k);
      tiles[0][lane] = real * phase.real - imag * phase.imag;
      tiles[1][lane] = real * phase.imag + imag * phase.real;
    }
    for (size_t part = 0; part < 2; ++part) {
      transpose(tiles[part]);
      std::ranges::copy(tiles[part], middle(work, block, part) + pack * kLanes);
    }
  }
}

void LongFft::from_middle(Pack* modes, size_t pack, const Work& work) const {
  const size_t filled = std::min(kLanes, columns_ - pack * kLanes);
  for (size_t block = 0; block < blocks_; ++block) {
    std::array<Tile, 2> tiles;
    for (size_t part = 0; part < 2; ++part) {
      const Pack* source = middle(work, block, part) + pack * kLanes;
      for (size_t lane = 0; lane < kLanes; ++lane) {
        tiles[part][lane] = lane < filled ? source[lane] : Pack{};
        __builtin_prefetch(source + kLanes + lane);
      }
      transpose(tiles[part]);
    }
    for (size_t lane = 0; lane < kLanes && 2 * (block * kLanes + lane) <= rows_; ++lane) {
      const size_t k = block * kLanes + lane;
      const Complexes phase = phases(pack, k);
      put(modes, rows_, k, tiles[0][lane] * phase.real + tiles[1][lane] * phase.imag,
          tiles[1][lane] * phase.real - tiles[0][lane] * phase.imag);
    }
  }
}

void LongFft::forward(double* line, double* work_space) const {
  const Work work = divide(work_space);
  for (size_t first = 0; first < packs_; first += kStripPacks) {
    const size_t count = std::min(kStripPacks, packs_ - first);
    for (size_t row = 0; row < rows_; ++row) {
      for (size_t p = 0; p < count; ++p) {
        const size_t column = (first + p) * kLanes;
        __builtin_prefetch(line + std::min(row + kAhead, rows_ - 1) * columns_ + column);
        work.strip[p * (rows_ | 1) + row] =
            load_part(line + row * columns_ + column, columns_ - column);
      }
    }
    for (size_t p = 0; p < count; ++p) {
      to_middle(down_.forward(work.strip + p * (rows_ | 1), work.first), first + p, work);
    }
  }
  // The transform of a complex row is a + i b, with those of its two parts.
  for (size_t block = 0; block < blocks_; ++block) {
    const Pack* a = along_.forward(middle(work, block, 0), work.first);
    const Pack* b = along_.forward(middle(work, block, 1), work.second);
    const size_t lanes = std::min(kLanes, rows_ / 2 + 1 - block * kLanes);
    for (size_t k = 0; 2 * k <= columns_; ++k) {
      const auto [a_real, a_imag] = get(a, columns_, k);
      const auto [b_real, b_imag] = get(b, columns_, k);
      const auto [up, down] = runs(rows_, columns_, block, k);
      const auto [next_up, next_down] = runs(rows_, columns_, block, k + kAhead);
      next_up.prefetch(line);
      next_down.prefetch(line);
      up.put(line, lanes, a_real - b_imag, a_imag + b_real);
      down.put(line, lanes, a_real + b_imag, a_imag - b_real);
    }
  }
}

void LongFft::backward(double* line, double* work_space) const {
  const Work work = divide(work_space);
  for (size_t block = 0; block < blocks_; ++block) {
    const std::array parts{middle(work, block, 0), middle(work, block, 1)};
    for (size_t k = 0; 2 * k <= columns_; ++k) {
      const auto [up, down] = runs(rows_, columns_, block, k);
      const auto [next_up, next_down] = runs(rows_, columns_, block, k + kAhead);
      next_up.prefetch(line);
      next_down.prefetch(line);
      const auto [up_real, up_imag] = up.get(line);
      const auto [down_real, down_imag] = down.get(line);
      put(parts[0], columns_, k, (up_real + down_real) / 2, (up_imag + down_imag) / 2);
      put(parts[1], columns_, k, (up_imag - down_imag) / 2, (down_real - up_real) / 2);
    }
    for (Pack* part : parts) {
      const Pack* result = along_.backward(part, work.first);
      if (result != part) std::copy_n(result, columns_, part);
    }
  }
  for (size_t first = 0; first < packs_; first += kStripPacks) {
    const size_t count = std::min(kStripPacks, packs_ - first);
    for (size_t p = 0; p < count; ++p) {
      Pack* modes = work.strip + p * (rows_ | 1);
      from_middle(modes, first + p, work);
      const Pack* result = down_.backward(modes, work.first);
      if (result != modes) std::copy_n(result, rows_, modes);
    }
    for (size_t row = 0; row < rows_; ++row) {
      for (size_t p = 0; p < count; ++p) {
        const size_t column = (first + p) * kLanes;
        __builtin_prefetch(line + std::min(row + kAhead, rows_ - 1) * columns_ + column, 1);
        store_part(work.strip[p * (rows_ | 1) + row], line + row * columns_ + column,
                   columns_ - column);
      }
    }
  }
}

}  // namespace fieldwright
