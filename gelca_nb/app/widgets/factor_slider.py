"""A slider for a factor, whose steps need not be even."""

from collections.abc import Callable, Sequence

import panel as pn
from bokeh.models import CustomJSTickFormatter


class FactorSlider:
    """Hands each new factor to `take`. The browser writes the factor itself, so a drag redraws nothing."""

    def __init__(self, name: str, factors: Sequence[float], take: Callable[[float], None]) -> None:
        self._factors = list(factors)
        self.widget = pn.widgets.IntSlider(
            start=0,
            end=len(factors) - 1,
            format=CustomJSTickFormatter(code=f"return `× ${{{self._factors}[tick]}}`"),
            width=104,
            height=30,
            css_classes=[name, "factor"],
        )
        self.widget.param.watch(lambda event: take(self._factors[event.new]), "value")

    def show(self, factor: float) -> None:
        self.widget.value = self._factors.index(factor)
