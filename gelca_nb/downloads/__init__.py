"""Downloading what a period needs from a source in the catalogue."""

from .download import fetch, plan_fetch

__all__ = ["fetch", "plan_fetch"]
