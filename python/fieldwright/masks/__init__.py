"""Tools around `fieldwright.remove_mask`, after Hamann et al. (2023)."""

from fieldwright.masks.filling import inpaint, region_errors
from fieldwright.masks.mask import band_mask
from fieldwright.masks.matrices import conditioning, gaunt
from fieldwright.masks.remover import MaskRemover

__all__ = ["MaskRemover", "band_mask", "conditioning", "gaunt", "inpaint", "region_errors"]
