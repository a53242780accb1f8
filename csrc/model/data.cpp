#include "model/data.hpp"

#include <vector>

#include "base/errors.hpp"
#include "base/vectors.hpp"

namespace fieldwright {

namespace {

constexpr size_t kBlock = 8192;

// NaN, or HEALPix's UNSEEN in either precision.
bool is_missing(double value) { return !(std::abs(value + 1.6375e30) > 1e25); }

// Loops over these vectorise.
template <bool kCounting>
struct Datum {
  double value;
  double scale;

  bool given() const {
    return !is_missing(value) && !is_missing(scale) && scale != (kCounting ? 0 : HUGE_VAL);
  }
  bool bad_scale() const { return given() && (scale <= 0 || scale == HUGE_VAL); }
  bool bad_value() const {
    return given() && (std::abs(value) == HUGE_VAL || (kCounting && value < 0));
  }
};

struct Part {
  DataSummary summary;
  size_t defects = 0;
  size_t first_defect = 0;
  bool in_scale = false;
};

template <bool kCounting, typename Scale>
Part summarize_range(size_t begin, size_t end, const double* values, const Scale& scale_of) {
  const auto at = [=](size_t i) { return Datum<kCounting>{values[i], scale_of(i)}; };
  const auto sum = [&](const auto& term) {
    return sum_range(begin, end, [=](size_t i) { return term(at(i)); });
  };
  const auto count = [&](const auto& holds) {
    return static_cast<size_t>(sum([=](auto datum) { return holds(datum) ? 1.0 : 0.0; }));
  };
  Part part;
  DataSummary& summary = part.summary;
  summary.observed = count([](auto datum) { return datum.given(); });
  summary.marked = end - begin - summary.observed;
  part.defects = count([](auto datum) { return datum.bad_scale() || datum.bad_value(); });
  for (size_t i = end; part.defects > 0 && i-- > begin;) {
    if (!at(i).bad_value() && !at(i).bad_scale()) continue;
    part.first_defect = i;
    part.in_scale = at(i).bad_scale();
  }
  if constexpr (kCounting) {
    summary.total = sum([](auto datum) { return datum.given() ? datum.value : 0.0; });
    summary.fractional =
        count([](auto datum) { return datum.given() && datum.value != std::floor(datum.value); });
    if (summary.marked > 0) {
      summary.marked -= count([](auto datum) { return datum.scale == 0 && datum.value == 0; });
    }
    if (summary.marked == 0) return part;
    summary.stray_counts = sum([](auto datum) {
      return datum.scale == 0 && datum.value > 0 && datum.value < HUGE_VAL ? datum.value : 0.0;
    });
  }
  return part;
}

template <bool kCounting>
Part summarize_block(size_t begin, size_t end, ConstView<double> values, ConstView<double> scales) {
  const auto run = [&](const auto& scale_of) {
    return summarize_range<kCounting>(begin, end, values.data(), scale_of);
  };
  if (scales.size() == 1) return run([scale = scales[0]](size_t) { return scale; });
  return run([scales](size_t i) { return scales[i]; });
}

std::string grouped(double number) {
  std::string digits = phrase("%.10g", number);
  if (digits.find('e') != std::string::npos) return digits;
  for (size_t end = std::min(digits.find('.'), digits.size()); end > 3;)
    digits.insert(end -= 3, 1, ',');
  return digits;
}

std::string position(size_t index, ConstView<size_t> shape) {
  if (shape.size() <= 1) return phrase("%zu", index);
  std::vector<size_t> places(shape.size());
  for (size_t axis = shape.size(); axis-- > 0; index /= shape[axis])
    places[axis] = index % shape[axis];
  std::string text;
  for (const size_t place : places) text += phrase(text.empty() ? "(%zu" : ", %zu", place);
  text += ')';
  return text;
}

[[noreturn]] void refuse(bool counting, const Part& found, ConstView<double> array, size_t size,
                         ConstView<size_t> shape) {
  std::string number = phrase("%g", array[found.first_defect % array.size()]);
  if (array.size() > 1) {
    number += " at index " + position(found.first_defect, shape) +
              " (values at fault: " + grouped(static_cast<double>(found.defects)) + " of " +
              grouped(static_cast<double>(size)) + ")";
  }
  const char* text = number.c_str();
  if (counting && found.in_scale) {
    throw InvalidInput(
        phrase("expected must be finite and not negative, but is %s. Give an "
               "expected count of zero where nothing was observed.",
               text));
  }
  if (found.in_scale) {
    throw InvalidInput(
        phrase("variance must be positive, but is %s. Use an infinite variance "
               "where nothing was observed, and a small one for exact data.",
               text));
  }
  throw InvalidInput(phrase("%s is %s. Set it to NaN where nothing was observed.",
                            counting ? "counts must be finite and not negative, but" : "data",
                            text));
}

}  // namespace

DataSummary summarize(bool counting, ConstView<double> values, ConstView<double> scales,
                      ConstView<size_t> shape, const Team& team) {
  const Partition shares = Partition::of_sizes(team, values.size());
  require(shares.whole() > 0, "The data are empty: nothing is observed.");
  require(scales.size() == 1 || scales.size() == values.size(),
          "the data and their noise must have one shape");
  const auto run = counting ? summarize_block<true> : summarize_block<false>;
  std::vector<Part> parts(ceil_div(values.size(), kBlock));
  team.for_tasks(parts.size(), [&](size_t block, size_t) {
    parts[block] =
        run(block * kBlock, std::min(values.size(), (block + 1) * kBlock), values, scales);
  });

  Part all;
  for (const Part& part : parts) {
    if (all.defects == 0) {
      all.first_defect = part.first_defect;
      all.in_scale = part.in_scale;
    }
    all.defects += part.defects;
    all.summary.observed += part.summary.observed;
    all.summary.marked += part.summary.marked;
    all.summary.stray_counts += part.summary.stray_counts;
    all.summary.fractional += part.summary.fractional;
    all.summary.total += part.summary.total;
  }
  if (all.defects > 0) refuse(counting, all, all.in_scale ? scales : values, values.size(), shape);
  DataSummary& summary = all.summary;
  for (size_t* count : {&summary.observed, &summary.marked, &summary.fractional})
    *count = team.total(*count);
  for (double* sum : {&summary.stray_counts, &summary.total}) *sum = team.sum(*sum);
  summary.size = shares.whole();
  summary.first = shares[team.rank()].first;
  return summary;
}

std::string describe_stray_counts(const DataSummary& summary, const char* consequence) {
  return phrase(
      "%s counts lie in cells where none are expected, %s. If they are real, average the "
      "completeness over each cell, as fieldwright.surveys does; if not, set them to zero.",
      grouped(summary.stray_counts).c_str(), consequence);
}

LoadedData::LoadedData(ConstView<double> values, ConstView<double> scales, bool marked,
                       size_t first, size_t count)
    : DataChunk{&values[first], nullptr, count} {
  scale = scales.size() > 1 ? &scales[first] : scales_.data();
  if (scales.size() == 1) std::fill_n(scales_.data(), count, scales[0]);
  if (!marked) return;
  const double* given_values = value;
  const double* given_scales = scale;
#pragma omp simd
  for (size_t i = 0; i < count; ++i) {
    const double datum = given_values[i];
    const double width = given_scales[i];
    const bool seen = !is_missing(datum) && width > 0 && width < HUGE_VAL;
    values_[i] = seen ? datum : 0;
    scales_[i] = seen ? width : 0;
  }
  value = values_.data();
  scale = scales_.data();
}

}  // namespace fieldwright
