"""Measurements, as one table whatever their format, and the statistics that compare a model with them."""

from .read import ObservationSource, is_station_format, read_observations

__all__ = ["ObservationSource", "is_station_format", "read_observations"]
