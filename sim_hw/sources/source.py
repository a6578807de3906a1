"""What source-measure units and loads share: terminals with a device across them."""

import math
from typing import ClassVar

from sim_hw.physics.curve import Curve, Point
from sim_hw.physics.device import Device
from sim_hw.physics.world import World
from sim_hw.wire.scpi import ScpiInstrument

OVERFLOW = 9.9e37
NO_VALUE = 9.91e37
# A step beyond this share of the open-circuit voltage is slewed at full current, and so is
# over before the reading starts.
_LARGEST_SLOW_STEP = 0.05


class Source(ScpiInstrument):
    _suitable_device: ClassVar[Device]

    def __init__(self, world: World, *, model: str | None = None) -> None:
        super().__init__(world, model=model)
        self._ever_on = False

    @property
    def output_on(self) -> bool:
        """Whether the output, or a load's input, is switched on."""
        with self._world.paused():
            self._tick()
            self._after_command()
            return self._is_on()

    @property
    def ever_on(self) -> bool:
        with self._world.paused():
            return self._ever_on

    def _is_on(self) -> bool:
        raise NotImplementedError

    def _is_isolated(self) -> bool:
        """Whether no current can flow through the terminals, whatever the device does."""
        raise NotImplementedError

    def _drawn_current(self) -> float:
        """The steady current now, positive when the device generates it."""
        raise NotImplementedError

    def _operating_point(self) -> Point:
        self._tick()
        current = self._drawn_current()
        return Point(self._world.curve(self._present()).voltage_at(current), current)

    def _charging_current(self, curve: Curve, step: float, seconds: float) -> float:
        """What the device's capacitance takes, treating a staircase as the ramp through it."""
        capacitance = self._world.capacitance()
        if not capacitance or abs(step) > _LARGEST_SLOW_STEP * abs(curve.voltage_at(0.0)):
            return 0.0
        return capacitance * step / max(seconds, 1e-4)

    def _gain_error(self) -> float:
        fault = self._strikes("gain")
        return 1.0 if fault is None else fault.value or 1.02

    def _overflow_marker(self) -> float | None:
        fault = self._strikes("overflow")
        if fault is None:
            return None
        value = fault.value or 1.0
        return value if abs(value) > 1e30 else math.copysign(OVERFLOW, value)
