"""Plots whose series differ in shape as well as in colour, with ticks that suit their size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.content import Content
from textual.geometry import Size
from textual.widgets import Static
from textual_plot import HiResMode, NumericAxisFormatter, PlotWidget

from station.text import printable
from station.tui.widgets import clock_time, muted, plain

Floats = NDArray[np.float64]
_Range = tuple[float, float]
# Theme variables, in the order that overlaid curves take them.
COLOURS = ("primary", "accent", "success", "secondary", "error", "warning")
_MOST_POINTS = 400
_PREFIXES = {-3: "n", -2: "µ", -1: "m", 0: "", 1: "k"}
_DAY_S = 86_400
_TIME_STEPS = (1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600, _DAY_S)


@dataclass(frozen=True)
class Series:
    """The character `mark`, if there is one, takes the place of each dot or point."""

    label: str
    x: Floats
    y: Floats
    shape: Literal["line", "dotted", "points"] = "line"
    colour: str = "primary"
    mark: str = ""

    @property
    def key(self) -> Content:
        sign = self.mark or {"line": "──", "dotted": "··", "points": "⠢⠊"}[self.shape]
        label = self.label.replace(" ", "\xa0")
        return Content.assemble((sign, f"bold ${self.colour}"), "\xa0", muted(label))


def legend(series: Sequence[Series]) -> Content:
    return Content("   ").join(each.key for each in series if each.label)


class _Ticks(NumericAxisFormatter):
    def __init__(self, low: float, high: float, most: int, *, is_time: bool = False) -> None:
        least = (high - low) / max(most, 1)
        decade = 10.0 ** math.floor(math.log10(least))
        steps: Sequence[float] = [decade * each for each in (1, 2, 5, 10)]
        if is_time:
            steps = [*_TIME_STEPS, math.ceil(least / _DAY_S) * _DAY_S]
        self._step = next(step for step in steps if step >= least * 0.999)
        self._is_time = is_time
        counts = range(math.ceil(low / self._step), math.floor(high / self._step) + 1)
        self.ticks = [count * self._step for count in counts]

    def get_ticks(self, min_: float, max_: float, max_ticks: int = 8) -> list[float]:
        return self.ticks

    def get_labels_for_ticks(self, ticks: Sequence[float]) -> list[str]:
        if self._is_time:
            pattern = "%H:%M:%S" if self._step < 60 else "%H:%M"
            return [clock_time(t, "%Y-%m-%d" if self._step >= _DAY_S else pattern) for t in ticks]
        decimals = max(0, -math.floor(math.log10(self._step)))
        return [f"{tick:.{decimals}f}" for tick in ticks]


class _Plot(PlotWidget, can_focus=False):
    pass


class Chart(Vertical):
    """Axes are (name, unit). The unit "UTC" makes an axis of seconds since the epoch."""

    ALLOW_SELECT: ClassVar[bool] = False

    def __init__(
        self,
        x: tuple[str, str],
        y: tuple[str, str],
        *,
        from_zero: bool = True,
        id: str | None = None,
        classes: str = "",
    ) -> None:
        super().__init__(id=id, classes=f"-empty {classes}")
        self.x_axis, self.y_axis = x, y
        self.series: Sequence[Series] = ()
        self._from_zero = from_zero
        self._drawn_size = Size()
        self._reach: Sequence[tuple[float, float]] = ()
        self._title = Static(classes="chart-title")
        self._empty = Static(classes="chart-empty")
        self._plot = _Plot(allow_pan_and_zoom=False)

    def compose(self) -> ComposeResult:
        yield from (self._title, self._plot, self._empty)

    def on_mount(self) -> None:
        self._plot.margin_top, self._plot.margin_bottom = 1, 1
        self.app.theme_changed_signal.subscribe(self, lambda _: self._draw())
        # Textual can lose the Show and Resize events of a widget that was hidden.
        self.screen.screen_layout_refresh_signal.subscribe(self, lambda _: self._draw_if_resized())

    def _draw_if_resized(self) -> None:
        if self.size != self._drawn_size:
            self._draw()

    def show(
        self,
        series: Sequence[Series],
        *,
        reach: Sequence[tuple[float, float]] = (),
        empty: str = "",
    ) -> None:
        """The axes take in the points of `reach` too. `empty` stands in for no data."""
        self.series = [each for each in map(_finite, series) if each.x.size]
        self._reach = reach
        # A chart that has data is empty too, until it has been laid out.
        self._empty.update(muted("" if self.series else empty), layout=False)
        self._draw()

    def _draw(self) -> None:
        width, height = self._drawn_size = self.size if self.is_mounted else Size()
        self.set_class(not (self.series and width), "-empty")
        if not width:
            return
        if not self.series:
            self._title.update(Content.styled(self.y_axis[0], "bold"), layout=False)
            return
        is_time = self.x_axis[1] == "UTC"
        x_low, x_high = self._limits(0, from_zero=not is_time)
        y_low, y_high = self._limits(1, from_zero=self._from_zero)
        x_scale, x_unit = _prefixed(self.x_axis[1], x_low, x_high)
        y_scale, y_unit = _prefixed(self.y_axis[1], y_low, y_high)
        x_range, y_range = (x_low / x_scale, x_high / x_scale), (y_low / y_scale, y_high / y_scale)
        y_ticks = _Ticks(*y_range, max(4, min(8, (height - 4) // 2)))
        x_ticks = _Ticks(
            *x_range, max(3, width // 14) if is_time else max(5, width // 8), is_time=is_time
        )
        plot = self._plot
        plot.clear()
        margin = 1 + max(map(len, y_ticks.get_labels_for_ticks(y_ticks.ticks)), default=1)
        if margin != plot.margin_left:
            plot.margin_left = margin
            # The plot resizes its canvases only when it is laid out itself.
            plot.call_after_refresh(plot.refresh, layout=True)
        plot.set_x_formatter(x_ticks)
        plot.set_y_formatter(y_ticks)
        plot.set_xlimits(*x_range)
        plot.set_ylimits(*y_range)
        for each in self.series:
            self._add(replace(each, x=each.x / x_scale, y=each.y / y_scale), x_range, y_range)
        self._entitle(x_unit, y_unit, plot.margin_left)

    def _entitle(self, x_unit: str, y_unit: str, indent: int) -> None:
        y_name = f"{self.y_axis[0]} ({y_unit})" if y_unit else self.y_axis[0]
        x_name = f"{self.x_axis[0]} ({x_unit})" if x_unit else self.x_axis[0]
        spare = self.size.width - len(f"{y_name} vs {x_name}")
        title = Content.assemble(
            " " * max(0, min(indent, spare)), (plain(y_name), "bold"), muted(f" vs {x_name}")
        )
        self._title.update(title, layout=False)

    def _limits(self, axis: int, *, from_zero: bool) -> tuple[float, float]:
        values = np.concatenate(
            [(each.x, each.y)[axis] for each in self.series]
            + [np.array([point[axis] for point in self._reach] + [0.0] * from_zero)]
        )
        low, high = float(values.min()), float(values.max())
        margin = 0.04 * (high - low) or (30.0 if high > 1e9 else 0.01 * abs(high)) or 1.0
        # Noise about zero is no reason to show negative ticks.
        starts_at_zero = from_zero and low > -0.01 * high
        return (0.0 if starts_at_zero else low - margin), high + margin

    def _add(self, series: Series, x_range: _Range, y_range: _Range) -> None:
        x, y = np.clip(series.x, *x_range), np.clip(series.y, *y_range)
        if series.shape == "dotted":
            across = (x - x_range[0]) / (x_range[1] - x_range[0]) * self.size.width
            down = (y - y_range[0]) / (y_range[1] - y_range[0]) * self.size.height * 2
            x, y = _spaced(
                x, y, np.hypot(np.diff(across), np.diff(down)), 6 if series.mark else 1.6
            )
        elif x.size > _MOST_POINTS:
            kept = np.linspace(0, x.size - 1, _MOST_POINTS).astype(int)
            x, y = x[kept], y[kept]
        colour = self.app.theme_variables[series.colour].lower().replace("ansi_", "")
        if series.mark:
            self._plot.scatter(x, y, printable(series.mark), f"bold {colour}")
        elif series.shape == "line" and x.size > 1:
            self._plot.plot(x, y, colour, HiResMode.BRAILLE)
        else:
            self._plot.scatter(x, y, marker_style=colour, hires_mode=HiResMode.BRAILLE)


def _finite(series: Series) -> Series:
    known = (np.abs(series.x) < 1e30) & (np.abs(series.y) < 1e30)
    return replace(series, x=series.x[known], y=series.y[known])


def _prefixed(unit: str, low: float, high: float) -> tuple[float, str]:
    if unit.partition("/cm")[0] not in ("V", "A", "W", "Ω"):
        return 1.0, unit
    step = max(-3, min(1, math.floor(math.log10(max(-low, high) * 2) / 3)))
    return 1000.0**step, _PREFIXES[step] + unit


def _spaced(x: Floats, y: Floats, lengths: Floats, gap: float) -> tuple[Floats, Floats]:
    along = np.concatenate([[0], np.cumsum(lengths)])
    places = np.arange(0, along[-1] + 1e-9, gap)
    return np.interp(places, along, x), np.interp(places, along, y)


class CurveCharts(Vertical):
    """I-V beside P-V, with one legend."""

    def __init__(self, *, id: str | None = None, classes: str = "") -> None:
        self.current = Chart(("voltage", "V"), ("Current", "A"))
        self.power = Chart(("voltage", "V"), ("Power", "W"))
        self._legend = Static(classes="legend")
        super().__init__(Horizontal(self.current, self.power), self._legend, id=id, classes=classes)

    def show(
        self,
        series: Sequence[Series],
        *,
        per_area: bool = False,
        ends: tuple[float, float] | None = None,
        empty: str = "",
    ) -> None:
        """`ends` are Voc and Isc, to keep the axes still while a curve grows."""
        current, power = self.current, self.power
        suffix = "/cm²" * per_area
        current.y_axis, power.y_axis = ("Current", f"A{suffix}"), ("Power", f"W{suffix}")
        current.show(series, reach=[ends] if ends else (), empty=empty)
        powers = [replace(each, y=each.x * each.y) for each in series]
        power.show(powers, reach=[(ends[0], 0.7 * ends[0] * ends[1])] if ends else ())
        self._legend.update(legend(series))
