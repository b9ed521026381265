"""Pictures of results: HoloViews objects for the screen, and Matplotlib figures for print.

Nothing outside this folder and the app loads a plotting library.
"""

from .charts import category_bars
from .evaluation_figures import series_figure, taylor_figure
from .evaluation_report import evaluation_report
from .figures import comparison_figure, moscow_figure, png_bytes, save_figure
from .results import comparison_plot, footprint_plot, moscow_plot

__all__ = [
    "category_bars",
    "comparison_figure",
    "comparison_plot",
    "evaluation_report",
    "footprint_plot",
    "moscow_figure",
    "moscow_plot",
    "png_bytes",
    "save_figure",
    "series_figure",
    "taylor_figure",
]
