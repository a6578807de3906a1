"""Where to put a sweep's points."""

import numpy as np
from numpy.typing import NDArray

# In fractions of Voc. The knee of anything from a poor thin film to a fine silicon cell lies
# within two widths of this centre, and the steep tail follows it.
_KNEE_CENTRE = 0.84
_KNEE_WIDTH = 0.11
_KNEE_BOOST = 2.5
_TAIL_SCALE = 0.05
_TAIL_BOOST = 3.5


def set_points(start: float, stop: float, count: int, v_oc: float | None) -> NDArray[np.float64]:
    """Rising voltages: crowded round the knee of a curve with this Voc, or even without one.

    Over half of the points stay evenly spread, since shade can put a knee anywhere.
    """
    if v_oc is None:
        return np.linspace(start, stop, count)
    grid = np.linspace(start, stop, 2001)
    fraction = grid / v_oc
    density = (
        1
        + _KNEE_BOOST * np.exp(-0.5 * ((fraction - _KNEE_CENTRE) / _KNEE_WIDTH) ** 2)
        + _TAIL_BOOST * np.exp(-np.abs(fraction - 1) / _TAIL_SCALE)
    )
    share = np.concatenate([[0.0], np.cumsum(density[1:] + density[:-1])])
    voltages: NDArray[np.float64] = np.interp(np.linspace(0, share[-1], count), share, grid)
    return voltages
