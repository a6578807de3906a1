"""Sweeps that are set up piece by piece, as on the Keithley 2400 and the Keysight B2900."""

from collections.abc import Sequence
from functools import partial

from sim_hw.sources.runs import MOST_POINTS, staircase
from sim_hw.sources.smu import MNEMONICS, Smu
from sim_hw.wire.syntax import Choice, Integer, Number, ScpiError


class StaircaseSmu(Smu):
    def _define_sweeps(self, *, points: Integer, list_at_once: int) -> None:
        sweep = f"{self._source_node}:SWEep"
        self._setting(f"{sweep}:POINts", points, "points")
        self._setting(f"{sweep}:SPACing", Choice("LINear", "LOGarithmic"), "spacing")
        self._setting(f"{sweep}:DIRection", Choice("UP", "DOWN", "DOWn"), "direction")
        self._setting(f"{sweep}:RANGing", Choice("BEST", "AUTO", "FIXed"), "ranging")
        for quantity, name in MNEMONICS.items():
            self._define_staircase(quantity, f"{self._source_node}:{name}")
            self._define_list(quantity, f"{self._source_node}:LIST:{name}", list_at_once)

    def _define_staircase(self, quantity: str, node: str) -> None:
        level = self._span(quantity)
        width = Number(2 * level.low, 2 * level.high, 0.0, level.unit)
        self._setting(f"{node}:MODE", Choice("FIXed", "SWEep", "LIST"), f"mode {quantity}")
        self._setting(f"{node}:STARt", level, f"start {quantity}")
        self._setting(f"{node}:STOP", level, f"stop {quantity}")
        centre, span = partial(self._centre, quantity), partial(self._width, quantity)
        self._on(f"{node}:CENTer", lambda value: self._place(quantity, value, span()), level)
        self._on(f"{node}:CENTer?", centre)
        self._on(f"{node}:SPAN", lambda value: self._place(quantity, centre(), value), width)
        self._on(f"{node}:SPAN?", span)
        self._on(f"{node}:STEP", partial(self._set_step, quantity), width)
        self._on(f"{node}:STEP?", lambda: span() / max(self._state["points"] - 1, 1))

    def _centre(self, quantity: str) -> float:
        return float(self._state[f"start {quantity}"] + self._state[f"stop {quantity}"]) / 2

    def _width(self, quantity: str) -> float:
        return float(self._state[f"stop {quantity}"] - self._state[f"start {quantity}"])

    def _place(self, quantity: str, centre: float, width: float) -> None:
        if abs(centre) + abs(width) / 2 > self._envelope.largest(quantity):
            raise ScpiError(-222)
        self._state[f"start {quantity}"] = centre - width / 2
        self._state[f"stop {quantity}"] = centre + width / 2

    def _set_step(self, quantity: str, step: float) -> None:
        steps = abs(self._width(quantity) / step) + 1e-9 if step else 0.0
        if not 1 <= steps < MOST_POINTS:
            raise ScpiError(-221)
        self._state["points"] = int(steps) + 1

    def _sweep_levels(self) -> Sequence[float]:
        state = self._state
        function = state["function"]
        if state[f"mode {function}"] == "FIX":
            return [self._level()]
        if state[f"mode {function}"] == "LIST":
            return self._ranged(state[f"list {function}"], state["ranging"])
        start, stop = state[f"start {function}"], state[f"stop {function}"]
        levels = staircase(start, stop, state["points"], log=state["spacing"] == "LOG")
        return self._ranged(
            levels if state["direction"] == "UP" else levels[::-1], state["ranging"]
        )
