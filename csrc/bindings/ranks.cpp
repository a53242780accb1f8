#include "base/ranks.hpp"

#include "base/errors.hpp"
#include "bindings/bindings.hpp"

namespace fieldwright::bindings {

namespace {

// The two functions take views of the core's own memory, which they must not keep.
class PythonRanks final : public Ranks {
 public:
  PythonRanks(size_t rank, size_t count, size_t largest_message, py::function all_reduce,
              py::function all_to_all)
      : Ranks(rank, count, largest_message),
        all_reduce_(std::move(all_reduce)),
        all_to_all_(std::move(all_to_all)) {}

 private:
  static py::tuple messages(const std::byte* start, ConstView<int> counts, ConstView<int> offsets) {
    size_t blocks = 0;
    for (size_t i = 0; i < counts.size(); ++i)
      blocks = std::max(blocks, static_cast<size_t>(offsets[i]) + static_cast<size_t>(counts[i]));
    const auto size = static_cast<py::ssize_t>(blocks * kBlockBytes);
    return py::make_tuple(py::memoryview::from_memory(const_cast<std::byte*>(start), size),
                          std::vector(counts.begin(), counts.end()),
                          std::vector(offsets.begin(), offsets.end()));
  }

  void call_all_reduce(View<double> values, Operation operation) const override {
    const py::gil_scoped_acquire acquire;
    const auto size = static_cast<py::ssize_t>(values.size_bytes());
    all_reduce_(py::memoryview::from_memory(values.data(), size), operation == Operation::kMax);
  }

  void call_all_to_all(const std::byte* send, ConstView<int> send_counts,
                       ConstView<int> send_offsets, std::byte* receive,
                       ConstView<int> receive_counts,
                       ConstView<int> receive_offsets) const override {
    const py::gil_scoped_acquire acquire;
    all_to_all_(messages(send, send_counts, send_offsets),
                messages(receive, receive_counts, receive_offsets));
  }

  py::function all_reduce_;
  py::function all_to_all_;
};

// A message that was cut off may end within a character.
py::tuple described(const RankFailure& failure) {
  const py::object text = py::bytes(failure.what()).attr("decode")("utf-8", "ignore");
  return py::make_tuple(failure.rank, failure.code, text, failure.on_all_ranks);
}

}  // namespace

void bind_ranks(py::module_& module) {
  // It is no Exception, so that nothing but the end of the shared call handles it.
  static const py::handle kFailure =
      py::exception<RankFailure>(module, "RankFailure", PyExc_BaseException).release();
  // NOLINTNEXTLINE(performance-unnecessary-value-param): pybind11 fixes the signature
  py::register_local_exception_translator([](std::exception_ptr thrown) {
    try {
      if (thrown) std::rethrow_exception(thrown);
    } catch (const RankFailure& failure) {
      PyErr_SetObject(kFailure.ptr(), described(failure).ptr());
    } catch (const RankInterrupted&) {
      PyErr_SetNone(PyExc_KeyboardInterrupt);
    }
  });

  module.attr("BLOCK_BYTES") = Ranks::kBlockBytes;
  module.attr("LARGEST_MESSAGE") = Ranks::kLargestMessage;
  module.attr("RANK_ENDED") = Ranks::kEnded;
  py::class_<Ranks, std::shared_ptr<Ranks>>(module, "Ranks")
      .def(py::init([](size_t rank, size_t count, size_t largest_message, py::function all_reduce,
                       py::function all_to_all) -> std::shared_ptr<Ranks> {
        return std::make_shared<PythonRanks>(rank, count, largest_message, std::move(all_reduce),
                                             std::move(all_to_all));
      }))
      .def("reduce",
           [](const Ranks& self, const Input<double>& values, bool maximum) {
             auto reduced = to_array(view(values));
             self.reduce(writable(reduced),
                         maximum ? Ranks::Operation::kMax : Ranks::Operation::kSum);
             return reduced;
           })
      .def("exchange",
           [](const Ranks& self, const Input<std::uint8_t>& send, const std::vector<size_t>& sent,
              const std::vector<size_t>& received) {
             size_t size = 0;
             for (const size_t each : received) size += each;
             auto result = new_array<std::uint8_t>(size);
             self.exchange(std::as_bytes(view(send)), sent,
                           std::as_writable_bytes(writable(result)), received);
             return result;
           })
      .def("meet", &Ranks::meet)
      .def("fail", [](const Ranks& self, int code,
                      const std::string& message) { return described(self.fail(code, message)); })
      .def("interrupt", &Ranks::interrupt)
      .def("bytes_sent", &Ranks::bytes_sent)
      .def("exchanges", &Ranks::exchanges);
}

}  // namespace fieldwright::bindings
