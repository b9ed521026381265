"""Weather: readers turn files into one Met."""

from .met import Met
from .resolve import MetSources, open_met

__all__ = ["Met", "MetSources", "open_met"]
