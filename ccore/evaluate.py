"""The arrays behind `Cam.evaluate`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from diecam.ccore._core import ffi, lib
from diecam.ccore.splines import Array
from diecam.errors import InputError


def evaluate(
    table: Any, counts_per_unit: float, master_deg: ArrayLike
) -> tuple[Array, Array, Array]:
    """Position, slope and curvature of a C table at these master angles."""
    try:
        angles = np.asarray(master_deg).astype(
            np.float64, order="C", casting="same_kind", copy=False
        )
    except (TypeError, ValueError):
        raise InputError("Master angles must be real numbers, in degrees.") from None
    angles = np.require(angles, requirements="A")
    values = np.empty((3, angles.size))
    done = lib.diecam_evaluate(
        table,
        counts_per_unit,
        ffi.from_buffer("double[]", angles),
        angles.size,
        *(ffi.from_buffer("double[]", row) for row in values),
    )
    if done < angles.size:
        raise InputError(
            f"The master angle {angles.flat[done]} is out of range. "
            "Give a finite angle within 2^31 cycles of 0."
        )
    position, slope, curvature = values.reshape(3, *angles.shape)
    return position, slope, curvature
