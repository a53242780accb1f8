"""What the chains of a scalar spectrum and of polarised ones share: their bins."""

from fieldwright.model.bins import Bins
from fieldwright.model.inputs import Floats
from fieldwright.results.chain import Chain


def bin_constants(bins: Bins) -> dict[str, Floats]:
    return {"k": bins.k, "edges": bins.edges, "modes": bins.modes}


class BinnedChain(Chain):
    """A `Chain` whose constants hold `bin_constants`."""

    @property
    def k(self) -> Floats:
        """The mean k (or ℓ) of each bin's modes."""
        return self.constants["k"]

    @property
    def edges(self) -> Floats:
        """(bin, 2): where each bin starts and ends."""
        return self.constants["edges"]

    @property
    def modes(self) -> Floats:
        """The number of real modes in each bin; with polarisation, those of one component."""
        return self.constants["modes"]
