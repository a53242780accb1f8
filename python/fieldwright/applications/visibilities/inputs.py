"""Visibilities, from a file or from arrays."""

from typing import Any

import numpy as np

from fieldwright.applications.sources import (
    file_of,
    plain_array,
    require_no_file_options,
)
from fieldwright.readers.visibilities import read_visibilities
from fieldwright.readers.visibility_set import Visibilities


def load_visibilities(
    given: Any, table: str | None, columns: str | None, source: str | None
) -> Visibilities:
    if (path := file_of(given)) is not None:
        return read_visibilities(path, part=table, choices=columns, source=source)
    require_no_file_options("a tuple", table=table, columns=columns, source=source)
    if not isinstance(given, tuple | list) or len(given) != 4:
        raise ValueError("The visibilities must be a file, or a tuple (u, v, vis, sigma).")
    parts = *given[:2], np.real(given[2]), np.imag(given[2]), given[3]
    u, v, real, imaginary, sigma = map(plain_array, parts, ("u", "v", "vis", "vis", "sigma"))
    if {u.shape, v.shape, real.shape, sigma.shape or u.shape} != {(u.size,)}:
        raise ValueError("u, v and vis must be 1-D and of one length; so must sigma, or a number.")
    good = np.isfinite(u + v + real + imaginary + sigma) & (sigma > 0)
    if not good.any():
        raise ValueError("No visibility is finite and has a positive sigma. Check the flagging.")
    return Visibilities(
        u=u,
        v=v,
        vis=real + 1j * imaginary,
        variance=np.broadcast_to(sigma**2, u.shape),
        note=f"There are {good.sum():,} visibilities; {(~good).sum():,} blank ones are left out.",
    ).where(good)
