"""The catalogue: names for weather and fluxes. Users' catalogues add to the one that is built in."""

import glob
import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

import pydantic
import yaml

from .errors import GelcaError
from .files.sources import existing_file

FORMAT_VERSION = 1
BUILTIN_PROXIES = ("land", "sea", "vegetation")

CatalogFile = str | os.PathLike[str] | None


def _locate(source: Any, info: pydantic.ValidationInfo, pattern: bool = False) -> Any:
    """A path in a catalogue may hold $VARIABLES, and is relative to the catalogue's folder."""
    if not info.context or not isinstance(source, str):
        return source
    path, folder = Path(os.path.expandvars(source)).expanduser(), info.context["folder"]
    if pattern and not (folder / path).exists():
        folder = Path(glob.escape(str(folder)))
    return str(folder / path)


def _locate_all(sources: Any, info: pydantic.ValidationInfo) -> list[Any]:
    return [
        _locate(item, info, True) for item in (sources if isinstance(sources, list | tuple) else [sources])
    ]


def _locate_proxy(proxy: Any, info: pydantic.ValidationInfo) -> Any:
    return proxy if proxy in BUILTIN_PROXIES else _locate(proxy, info)


def _as_tables(points: Any) -> list[Any]:
    tables = points if isinstance(points, list | tuple) else [points]
    return [table if isinstance(table, dict | PointTable) else {"file": table} for table in tables]


Files = Annotated[list[Any], pydantic.BeforeValidator(_locate_all)]


class _Strict(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid")


class _Entry(_Strict):
    description: str = ""
    source: str = ""
    citation: str = ""
    licence: str = ""
    synthetic: bool = False
    files: Files = []


class WeatherEntry(_Entry):
    builtin: Literal["atmosphere"] | None = None

    @pydantic.model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if bool(self.files) == bool(self.builtin):
            raise ValueError("give 'files'")
        return self


class PointTable(_Strict):
    file: Annotated[Any, pydantic.BeforeValidator(_locate)]
    column: str | None = None
    units: str | None = None
    replaces_within_km: pydantic.NonNegativeFloat = 0  # earlier tables' sources this near are dropped


class FluxEntry(_Entry):
    builtin: Literal["fossil", "biosphere", "ocean"] | None = None
    categories: dict[str, "str | FluxEntry"] = {}  # a set of other entries
    category: str | None = None
    variable: str | None = None
    units: str | None = None
    proxy: Annotated[Any, pydantic.BeforeValidator(_locate_proxy)] = None
    points: Annotated[list[PointTable], pydantic.BeforeValidator(_as_tables)] = []
    extend_to_coast: bool | None = None

    @pydantic.model_validator(mode="after")
    def _names_one_thing(self) -> Self:
        if bool(self.files or self.points) + bool(self.builtin) + bool(self.categories) != 1:
            raise ValueError("give either 'files' and 'points', or 'categories'")
        if not self.files and (self.proxy or self.variable or self.units or self.extend_to_coast):
            raise ValueError("'proxy', 'variable', 'units' and 'extend_to_coast' describe 'files'")
        if self.extend_to_coast and (self.proxy or self.points):
            raise ValueError("'extend_to_coast' does not go with 'proxy' or 'points'")
        return self


class Catalog(_Strict):
    version: Literal[1]
    weather: dict[str, WeatherEntry] = {}
    fluxes: dict[str, FluxEntry] = {}


Model = TypeVar("Model", bound=pydantic.BaseModel)


def validate(model: type[Model], content: Any, label: str, folder: Path | None = None) -> Model:
    try:
        return model.model_validate(content, context={"folder": folder} if folder else None)
    except pydantic.ValidationError as error:
        faults = (
            f"{'.'.join(map(str, fault['loc'])) or 'top level'}: {fault['msg']}" for fault in error.errors()
        )
        raise GelcaError(f"{label} is not valid. {'; '.join(faults)}.") from None


def _read(path: Path) -> Catalog:
    try:
        content = yaml.safe_load(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise GelcaError(f"{path} cannot be read as YAML: {' '.join(str(error).split())}") from None
    return validate(Catalog, content, f"The catalogue {path}", path.absolute().parent)


def packaged(name: str) -> Path:
    """A file that lies at the top of a clone, and inside the package once that is installed."""
    package = Path(__file__).parent
    return package / name if (package / name).exists() else package.parent / name


def load_catalog(extra: CatalogFile = None) -> Catalog:
    catalog = _read(packaged("data_catalog.yaml"))
    if extra is not None:
        own = _read(existing_file(extra))
        catalog.weather |= own.weather
        catalog.fluxes |= own.fluxes
    return catalog
