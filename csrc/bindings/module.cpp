#include "base/random.hpp"
#include "base/simd.hpp"
#include "base/team.hpp"
#include "bindings/bindings.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace fieldwright;
  module.doc() = "The compiled core. It is private: its interface may change in any release.";
  module.attr("instruction_set") = kInstructionSet;
  module.def("thread_count", [](size_t requested) { return Team(requested).count(); });
  module.def("random_bits", [](std::uint64_t seed, std::uint64_t draw, std::uint64_t block) {
    return RandomStream{.seed = seed, .draw = draw}.bits(block);
  });
  module.def("mock_excitation",
             [](std::uint64_t seed, std::uint64_t draw, size_t first, size_t size, size_t threads) {
               return bindings::computed(size, [&](View<double> target) {
                 RandomStream{seed, Purpose::kMockSignal, draw}.normal(
                     Team(threads), Layout::consecutive({first, size}, first + size), target);
               });
             });
  bindings::bind_ranks(module);
  bindings::bind_spaces(module);
  bindings::bind_responses(module);
  bindings::bind_tomography(module);
  bindings::bind_redshift_space(module);
  bindings::bind_model(module);
  bindings::bind_radio(module);
  bindings::bind_linear(module);
  bindings::bind_posterior(module);
  bindings::bind_fit(module);
  bindings::bind_estimation(module);
  bindings::bind_searches(module);
  bindings::bind_edges(module);
  bindings::bind_evidence(module);
  bindings::bind_variance(module);
  bindings::bind_sampling(module);
  bindings::bind_joint(module);
  bindings::bind_masks(module);
}
