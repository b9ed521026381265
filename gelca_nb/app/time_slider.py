"""A slider through a run's times, which can play by itself."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import panel as pn

from .look import markup, text

_FRAME_MILLISECONDS = 300


class TimeSlider:
    def __init__(self, on_change: Callable[[], None]) -> None:
        self._times, self._on_change = pd.DatetimeIndex([]), on_change
        self.player = pn.widgets.Player(
            start=0,
            end=1,
            interval=_FRAME_MILLISECONDS,
            loop_policy="loop",
            visible_buttons=["previous", "play", "pause", "next"],
            show_loop_controls=False,
            show_value=False,
            sizing_mode="stretch_width",
            height=34,
            margin=0,
            stylesheets=[_IN_ONE_ROW],
        )
        self._label = markup(width=150, align="center", css_classes=["clock"])
        self.row = pn.Row(self.player, self._label, sizing_mode="stretch_width", margin=(4, 0, 0, 0))
        self.player.param.watch(lambda event: self._changed(), "value")
        self._quiet = False

    @property
    def step(self) -> int:
        return int(np.clip(self.player.value, 0, max(self._times.size - 1, 0)))

    @property
    def time(self) -> np.datetime64:
        return self._times.values[self.step] if self._times.size else np.datetime64("NaT")

    def set_times(self, times: np.ndarray) -> None:
        self._times, self._quiet = pd.DatetimeIndex(times), True
        self.player.param.update(value=self.step, end=max(self._times.size - 1, 1))
        self._changed()
        self._quiet = False

    def go_to(self, time: np.datetime64) -> None:
        if self._times.size:
            self.player.value = int(np.abs(self._times - time).argmin())

    def _changed(self) -> None:
        self._label.object = text(f"{self._times[self.step]:%d %b %Y, %H:%M} UTC") if self._times.size else ""
        if not self._quiet:
            self._on_change()


_IN_ONE_ROW = """
:host > div { display: flex !important; flex-direction: row-reverse; align-items: center; gap: 10px; padding-right: 10px; }
:host > div > div { width: auto !important; margin: 0 !important; padding: 0 !important; }
input[type=range] { flex: 1; accent-color: #0072B2; }
button { background: white; border: 1px solid #c5ced6; border-radius: 6px; margin: 0 1px !important; height: 28px; cursor: pointer; }
"""
