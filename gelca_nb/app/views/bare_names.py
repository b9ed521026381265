"""Results and recipes that name their files, but not the folders in which the server keeps them."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any

import xarray as xr

from ...errors import GelcaError
from ...recipes.reading import recipe_in_text
from ...storage.recipe_content import TABLE, TYPE, Content, as_yaml
from ..shared_data import without_folders

_RECIPES = ("recipe", "prior_recipe")  # of the attributes


def bare_recipe(content: Content) -> Content:
    """Return a recipe that can be followed in the folder of the files that it names.

    What a catalogue leads to stays among the inputs that are checked only if it lies in that folder too.
    """
    inputs = content["inputs"]
    folders = {PurePath(name).parent for name, entry in inputs.items() if not entry.get("indirect")}
    kept = {PurePath(name).name: entry for name, entry in inputs.items() if PurePath(name).parent in folders}
    bare = content | {"arguments": _bare_arguments(content["arguments"], inputs), "inputs": kept}
    bare.pop("folder", None)
    bare.pop("downloads", None)
    return bare


def _bare_arguments(plain: Any, files: Collection[str]) -> Any:
    if isinstance(plain, list):
        return [_bare_arguments(item, files) for item in plain]
    if isinstance(plain, dict) and plain.get(TYPE) == TABLE:  # whose cells are the user's own text
        return plain | {"attrs": _bare_arguments(plain["attrs"], files)} if "attrs" in plain else plain
    if isinstance(plain, dict):
        return {key: _bare_arguments(item, files) for key, item in plain.items()}
    if not isinstance(plain, str):
        return plain
    is_file = plain in files or plain.rpartition("#")[0] in files
    return PurePath(plain).name if is_file else without_folders(plain)


def _bare_attributes(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    bare = {}
    for name, value in attrs.items():
        if name in _RECIPES:
            with suppress(GelcaError):  # a saved result's, which nobody could follow
                bare[name] = as_yaml(bare_recipe(recipe_in_text(str(value), name)))
        else:
            bare[name] = without_folders(value) if isinstance(value, str) else value
    return bare


def with_bare_names(result: xr.Dataset) -> xr.Dataset:
    """Return a result without folders in its attributes, or in any recipe."""
    result = result.copy()
    result.attrs = _bare_attributes(result.attrs)
    for variable in result.variables.values():
        variable.attrs = _bare_attributes(variable.attrs)
    return result
