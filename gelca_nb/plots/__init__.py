"""Pictures of results: HoloViews objects for the screen, and Matplotlib figures for print.

Nothing outside this folder and the app loads a plotting library.
"""

from .agreement_figures import agreement_figure, pulse_figure
from .charts import category_bars
from .evaluation_figures import series_figure, taylor_figure
from .evaluation_report import evaluation_report
from .figures import comparison_figure, moscow_figure, png_bytes, save_figure
from .inversion_figures import change_figure, fit_figure, sensitivity_figure, totals_figure
from .inversion_report import inversion_report
from .results import comparison_plot, footprint_plot, moscow_plot

__all__ = [
    "agreement_figure",
    "category_bars",
    "change_figure",
    "comparison_figure",
    "comparison_plot",
    "evaluation_report",
    "fit_figure",
    "footprint_plot",
    "inversion_report",
    "moscow_figure",
    "moscow_plot",
    "png_bytes",
    "pulse_figure",
    "save_figure",
    "sensitivity_figure",
    "series_figure",
    "taylor_figure",
    "totals_figure",
]
