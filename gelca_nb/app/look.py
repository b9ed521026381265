"""How the app looks. It asks for no font, icon or script from outside."""

from html import escape
from typing import Any, TypeVar

import holoviews as hv
import panel as pn
import panel.models.tabulator  # `extension` loads the scripts of the models that are imported
from IPython import get_ipython

from ..plots.style import COLOURS, FAINT, INK

ACCENT = COLOURS[0]
FONT = 'system-ui, -apple-system, "Segoe UI", Roboto, "DejaVu Sans", sans-serif'

STYLE = f"""
:host {{ font-family: {FONT}; font-size: 13px; color: {INK}; --font-size: 13px; --base-font: {FONT}; }}
label, .bk-slider-title, .caption {{ font-size: 11px; color: #5b6875; }}
.bk-input, select:not([multiple]).bk-input {{
  border-color: #c5ced6; border-radius: 6px; height: 30px; min-height: 30px; font-size: 13px; }}
:host(:not(.tabs)) .bk-btn.bk-btn.bk-btn.bk-btn {{
  border: 1px solid #c5ced6; background: white; color: {INK}; box-shadow: none;
  height: 30px; padding: 0 11px; font-size: 13px; }}
:host(:not(.tabs)) .bk-btn.bk-btn.bk-btn.bk-btn:hover {{ background: #eef3f7; }}
:host(:not(.tabs)) .bk-btn.bk-btn.bk-btn.bk-btn.bk-active {{
  background: {ACCENT}; border-color: {ACCENT}; color: white; }}
:host(.download) .bk-btn.bk-btn a {{ margin: 0 -11px; padding: 0 11px; line-height: 28px; }}
:host(.tabs) .bk-btn-group > .bk-btn.bk-btn.bk-btn {{
  background: none; border: none; border-radius: 0; color: #c9d6e2;
  height: 44px; padding: 0 16px; font-size: 14px; }}
:host(.tabs) .bk-btn-group > .bk-btn.bk-btn.bk-btn.bk-active {{
  color: white; box-shadow: inset 0 -3px {COLOURS[4]}; }}
.bk-btn:focus:not(:focus-visible) {{ outline: none; }}
.colours {{ background: #ffffffe6; border-radius: 6px; padding: 6px 20px 22px; font-size: 12px;
  box-shadow: 0 1px 3px #0003; }}
.colours div {{ position: relative; height: 9px; min-width: 230px; margin-top: 4px; }}
.colours b {{ position: absolute; top: 11px; transform: translateX(-50%); font: 11px {FONT}; }}
.legend {{ display: flex; flex-wrap: wrap; justify-content: space-between; padding-right: 20px; }}
.title {{ font-weight: 600; padding-left: 7px; border-left: 3px solid transparent; }}
.chosen {{ color: {ACCENT}; border-color: {ACCENT}; }}
.key {{ font-size: 12px; margin-left: 10px; white-space: nowrap; }}
.key i {{ display: inline-block; width: 15px; margin: 0 4px 3px 0; }}
input[type=file].bk-input {{ padding: 3px 4px; font-size: 11px; }}
:host .noUi-connect, :host .noUi-handle {{ background: {ACCENT}; }}
.brand {{ color: white; font-size: 17px; font-weight: 600; line-height: 44px; }}
.heading {{ font-size: 15px; font-weight: 600; white-space: nowrap;
  overflow: hidden; text-overflow: ellipsis; }}
.figure {{ font-size: 26px; font-weight: 600; }}
.muted {{ color: #5b6875; }}
.badge {{ background: #fdf0d5; color: #7a4d00; border-radius: 10px; padding: 2px 9px;
  font-size: 12px; white-space: nowrap; }}
.error {{ background: #fdecea; color: #9c1c12; border-radius: 6px; padding: 3px 9px; display: inline-block; }}
progress {{ width: 130px; height: 9px; margin-right: 8px; accent-color: {ACCENT}; }}
pre {{ margin: 0; padding: 10px; background: #f4f6f8; border: 1px solid {FAINT}; border-radius: 6px;
  font-size: 12px; max-height: 170px; overflow: auto;
  white-space: pre-wrap; overflow-wrap: anywhere; user-select: all; }}
.tabulator.tabulator {{ font-size: 12px; border: none; background: white; }}
.tabulator .tabulator-cell, .tabulator .tabulator-col {{ border-right: none !important; }}
.tabulator .tabulator-col-sorter {{ display: none !important; }}
.tabulator [tabulator-field="delete"] {{ cursor: pointer; color: #5b6875; }}
.tabulator .tabulator-row.tabulator-selected, .tabulator .tabulator-row.tabulator-selected:hover {{
  background: #dcebf5 !important; color: {INK} !important; }}
"""

Component = TypeVar("Component", bound=pn.viewable.Viewable)


def extension() -> None:
    """Call this once in a notebook, before showing a view. It loads nothing from the network."""
    pn.config.inline, pn.config.browser_info = True, False  # type: ignore[misc]
    hv.extension("bokeh", inline=True, logo=False)
    if shell := get_ipython():  # HoloViews by itself would fetch Panel's style sheets from the web
        shell.display_formatter.mimebundle_formatter.for_type(
            hv.core.Dimensioned, lambda plot: pn.pane.HoloViews(plot)._repr_mimebundle_()
        )


def styled(component: Component) -> Component:
    for part in component.select():
        if STYLE not in part.stylesheets:
            part.stylesheets = [*part.stylesheets, STYLE]
    return component


class _Markup(pn.pane.HTML):
    priority = 0  # never chosen for other objects

    def _update(self, ref: str, model: Any) -> None:
        """Panel's own would also reset the style sheets, to copies on the web."""
        model.text = escape(self.object)


def markup(content: str = "", **options: Any) -> pn.pane.HTML:
    """A pane for the app's own HTML. Anything that a user typed goes through `text` first."""
    return _Markup(content, disable_math=True, **{"margin": 0, **options})


def text(value: object, kind: str = "", tag: str = "span") -> str:
    return f'<{tag} class="{kind}">{escape(str(value))}</{tag}>'


def captioned(caption: str, widget: pn.viewable.Viewable) -> pn.Column:
    widget.margin = 0
    return pn.Column(markup(text(caption, "caption"), height=18), widget, margin=(0, 10, 6, 0))
