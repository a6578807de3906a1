"""Whether the sun is up at the site."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from station.rig import Rig

_DAY_S = 86_400
# Between points this close, a straight line is within 0.01° of the sun near the horizon.
_SECONDS = np.arange(0.0, _DAY_S + 1, 120.0)


class Sun:
    """Without a site it never sets, and a dark sweep takes no notice of it."""

    def __init__(self, rig: Rig) -> None:
        self._site = None if rig.sweep.dark else rig.site
        self._lowest = rig.schedule.min_sun_elevation_deg

    def elevation(self, time: float) -> float:
        """Degrees above the horizon, without refraction."""
        if self._site is None:
            return 90.0
        day, second = divmod(time, _DAY_S)
        table = _elevations(self._site.latitude, self._site.longitude, int(day))
        return float(np.interp(second, _SECONDS, table))

    def is_up(self, time: float) -> bool:
        return self.elevation(time) >= self._lowest

    def first_slot_by_day(self, slot: int, interval: int) -> int | None:
        """The first slot from `slot` on with the sun up. None if that is over two days away."""
        stride = interval * math.ceil(60 / interval)
        for coarse in range(slot, slot + 2 * _DAY_S, stride):
            if self.is_up(coarse):
                near = range(max(slot, coarse - stride), coarse + 1, interval)
                return next(filter(self.is_up, near))
        return None


@functools.lru_cache(maxsize=8)
def _elevations(latitude: float, longitude: float, day: int) -> NDArray[np.float64]:
    import pandas as pd
    from pvlib.solarposition import spa_python

    times = pd.to_datetime(day * _DAY_S + _SECONDS.astype(np.int64), unit="s", utc=True)
    return np.asarray(spa_python(times, latitude, longitude)["elevation"], dtype=np.float64)
