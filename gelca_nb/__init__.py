"""CO2 at a measuring site, from backward particles coupled to a global grid model."""

from importlib.metadata import version

import lazy_loader

__version__ = version("gelca-nb")
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
