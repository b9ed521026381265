"""The one list of receptors that all views share, with the observations and saved results of its sites."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import param

from ..errors import GelcaError
from ..experiments.sites import paper_sites
from ..met import Met
from ..plots.scene import Places
from ..plots.style import COLOURS, MODEL_COLOURS
from ..station.places import NEW_HEIGHT
from ..station.saved import SavedResult
from ..utils.sphere import to_vectors
from . import sites as site_tables
from .notices import Notices
from .site_files import Observations, Saved, SiteFiles


class SiteList(param.Parameterized):
    """The `active` receptor is the one that a view of one site shows. A site's files follow its row."""

    revision = param.Integer(doc="Counts the changes.")
    arrival = param.Event(doc="Observations or a saved result have been added.")

    def __init__(self, notices: Notices) -> None:
        super().__init__()
        self.notices = notices
        self.table = pd.DataFrame(columns=site_tables.COLUMNS)
        self.active = 0
        self.is_example = True  # nobody has chosen a site yet
        self.leads_to_station = False  # whether a station view opens on an arrival
        self._files: list[SiteFiles] = []  # for each row

    @property
    def site(self) -> pd.DataFrame:
        """The active one, as a table."""
        if self.table.empty:
            raise GelcaError("There is no site. Find one, or click the map.")
        return self.table.iloc[[self.active]].reset_index(drop=True)

    @property
    def files(self) -> SiteFiles:
        """Those of the active site."""
        return self._files[self.active] if self._files else SiteFiles()

    @property
    def saved(self) -> SavedResult | None:
        """The saved result that is open, at whichever sites."""
        return next((own.saved.result for own in self._files if own.saved), None)

    def _keep(
        self, table: pd.DataFrame, files: Sequence[SiteFiles], active: int | str, is_example: bool = False
    ) -> None:
        if str(active) not in map(str, range(max(len(table), 1))):
            raise GelcaError("'active' must be a receptor's number.")
        still_open = {id(file) for own in files for file in own.opened}
        closed = [file.label for own in self._files for file in own.opened if id(file) not in still_open]
        self.table = table
        self._files = [*files, *[SiteFiles()] * (len(table) - len(files))]
        self.active = int(active)
        self.is_example = is_example
        with self.notices.action():
            self.notices.tell(*(f"{label} is no longer open." for label in closed))
            self.revision += 1

    def set(self, sites: pd.DataFrame | str, active: int | str = 0, is_example: bool = False) -> None:
        """Replace the list. A site at the place of an old one keeps its files."""
        table = site_tables.given(sites)
        self._keep(table, self._files_at(table), active, is_example)

    def restore(self, sites: str, active: int | str) -> None:
        """Go to another state of the same list, in which a site may have had another place or height."""
        table = site_tables.given(sites)
        files = self._files_at(table)
        for row, old in enumerate(self._files[: len(table)]):
            is_same_site = len(table) == len(self.table) or table.site[row] == self.table.site[row]
            if is_same_site and not any(own is old for own in files) and not any(files[row]):
                files[row] = SiteFiles(observations=old.observations)
        self._keep(table, files, active)

    def _files_at(self, table: pd.DataFrame) -> list[SiteFiles]:
        old_rows = site_tables.same_places(table, self.table, site_tables.SAME_POINT)
        return [SiteFiles() if row is None else self._files[row] for row in old_rows]

    def select(self, row: int) -> None:
        if row != self.active:
            self._keep(self.table, self._files, row)

    def select_saved(self, name: str) -> None:
        """Make the site of one series of the open saved result the active one."""
        rows = {own.saved.name: row for row, own in enumerate(self._files) if own.saved}
        if name not in rows:
            known = f"It has: {', '.join(rows)}." if rows else "None is open."
            raise GelcaError(f"'{name[:60]}' is no series of the saved result. {known}")
        self.select(rows[name])

    def append(self, more: pd.DataFrame) -> None:
        self._keep(site_tables.joined(self.table, more), self._files, len(self.table))

    def include(self, sites: pd.DataFrame, choose: bool = True) -> None:
        """Add those that are not there yet. With `choose`, the first becomes active."""
        table, rows = site_tables.including(self.table, sites, site_tables.SAME_POINT)
        self._keep(table, self._files, rows[0] if choose else self.active)

    def place(self, lon: float, lat: float) -> None:
        """Add a new receptor."""
        number = next(n for n in range(len(self.table) + 1, 999) if f"Site {n}" not in set(self.table.site))
        self.append(pd.DataFrame({"site": [f"Site {number}"], "lon": lon, "lat": lat, "height": NEW_HEIGHT}))

    def edit(self, row: int, **cells: Any) -> None:
        """Change some values of one site, which becomes the active one. Text is read as in a table."""
        before = self.table.iloc[row]
        after, dropped = site_tables.edited(before, cells)
        saved = self._files[row].saved
        if saved and not site_tables.is_unmoved(before, after):
            raise GelcaError(
                f"{before.site} is a site of {saved.result.label}, whose place and height are fixed. Close "
                "that file in the station view first, or add another site."
            )
        table = site_tables.replaced(self.table, row, after)
        with self.notices.action():
            if dropped:
                self.notices.tell(f"{after.site} has moved, so it no longer has its {' and '.join(dropped)}.")
            self._keep(table, self._files, row)

    def remove(self, row: int) -> None:
        rest = self.table.drop(index=row).reset_index(drop=True)
        files = self._files[:row] + self._files[row + 1 :]
        active = self.active - 1 if row < self.active else self.active
        self._keep(rest, files, max(min(active, len(rest) - 1), 0))

    def attach(self, sites: pd.DataFrame, series: Sequence[Observations | Saved]) -> None:
        """Give each of these sites its series. The first becomes active, unless the active site is one.

        One saved result is open at a time.
        """
        known = self.table[:0] if self.is_example else self.table
        files = [] if self.is_example else list(self._files)
        # A site that has observations is not given up to those of the inlet next to it.
        is_taken = [own.observations is not None and isinstance(series[0], Observations) for own in files]
        metres = np.where(is_taken, site_tables.SAME_POINT.metres, site_tables.SAME_INLET.metres)
        table, rows = site_tables.including(known, sites, site_tables.SAME_INLET._replace(metres=metres))
        if (
            len(rows) == 1
            and len(known)
            and site_tables.is_unmoved(table.iloc[rows[0]], known.iloc[self.active])
        ):
            rows = [self.active]  # of two sites at one point
        files += [SiteFiles()] * (len(table) - len(files))
        if isinstance(series[0], Saved):
            files = [own._replace(saved=None) for own in files]
        for row, one in zip(rows, series, strict=True):
            if isinstance(one, Saved):
                files[row] = files[row]._replace(saved=one)
            else:
                files[row] = files[row]._replace(observations=one._replace(site=table.iloc[row]))
        stays = self.active in rows and files[self.active].saved and not self.is_example
        self._keep(table, files, self.active if stays else rows[0])

    def observed_tables(self) -> list[pd.DataFrame]:
        """Return the observations of each site that has some, as they are to be modelled."""
        tables = []
        for row, own in enumerate(self._files):
            if own.observations:
                tables.append(own.observations.at(self.table.iloc[row]))
        return tables

    def saved_sites(self) -> pd.DataFrame:
        """Return the rows that have a series in the open saved result."""
        return self.table.loc[[own.saved is not None for own in self._files]]

    def close_saved(self) -> None:
        """Put away the saved result, at all of its sites."""
        self._keep(self.table, [own._replace(saved=None) for own in self._files], self.active)

    def close_files(self) -> None:
        """Put away the observations of the active site, and its saved result at all sites."""
        has_saved = self.files.saved is not None
        files = [own._replace(saved=None) if has_saved else own for own in self._files]
        files[self.active : self.active + 1] = [SiteFiles()] * min(len(files), 1)
        self._keep(self.table, files, self.active)

    def keep_on(self, met: Met) -> None:
        """If the active site is off the grid, show another of the list, or the station nearest its centre."""
        inside = met.grid.contains(self.table.lon.to_numpy(float), self.table.lat.to_numpy(float))
        if self.table.empty or inside[self.active]:
            return
        left = self.table.site[self.active]
        with self.notices.action():
            if inside.any():
                self._keep(self.table, self._files, int(inside.argmax()), self.is_example)
            elif self.is_example:
                self.set(_central_site(met), is_example=True)
            elif len(self.table) < site_tables.MAX_RECEPTORS:
                self.append(_central_site(met))
            else:
                return
            self.notices.tell(f"{left} lies outside this meteorology, so {self.site.site.item()} is shown.")

    def places(self) -> Places:
        colours = [COLOURS[1] if n == self.active else MODEL_COLOURS["grid"] for n in range(len(self.table))]
        return site_tables.as_places(self.table, colours)


def _central_site(met: Met) -> pd.DataFrame:
    lon, lat = met.grid.mesh.centre
    stations = paper_sites().dropna(subset="height")
    stations = stations[met.grid.contains(stations.lon.to_numpy(), stations.lat.to_numpy())]
    if stations.empty:
        return pd.DataFrame({"site": ["Centre"], "lon": lon, "lat": lat, "height": NEW_HEIGHT})
    nearness = to_vectors(stations.lon.to_numpy(), stations.lat.to_numpy()) @ to_vectors(lon, lat)
    return stations.iloc[[nearness.argmax()]]
