"""The Python that repeats a view, written from the recipes of its calls."""

import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

from ...storage.recipe_content import TABLE, TYPE
from .bare_names import bare_recipe
from .shown import Shown, function_named

_WIDTH = 100  # characters of a line
_INDENT = "    "


def python_code(shown: Shown, hides_folders: bool) -> str:
    """Return a program that makes a view's calls, and prints its headline."""
    program = _Program()
    files = list(shown.needs)
    for name, call in shown.calls.items():
        content = call.recipe_content()
        if hides_folders:
            content = bare_recipe(content)
            files += [file for file, entry in content["inputs"].items() if not entry.get("indirect")]
        program.assign(name, {TYPE: content["function"]} | content["arguments"])

    heading = ["import pandas as pd"] if program.has_tables else []
    if program.has_views:
        heading.append("from gelca_nb import app")
    else:
        heading.append("import gelca_nb as gelca")
    if files:
        heading.insert(
            0, f"# Run this in the folder that holds {', '.join(map(repr, dict.fromkeys(files)))}."
        )
    return "\n".join([*heading, "", *program.lines, *shown.printing])


class _Program:
    """Gives each call and each table a statement of its own, ahead of the call that takes it."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.has_tables = False
        self.has_views = False
        self._assigned: dict[str, str] = {}  # the name of each value, by the text of its plain data

    def assign(self, name: str, plain: Mapping[str, Any]) -> str:
        """Write the statement for a call or a table, unless it stands already. Return its name."""
        if repr(plain) in self._assigned:
            return self._assigned[repr(plain)]
        if name in self._assigned.values():
            name = f"other_{name}"
        self._assigned[repr(plain)] = name
        if plain[TYPE] == TABLE:
            self._write_table(name, plain)
        elif plain[TYPE] == "InverseProblem.replace":
            self._write_replacement(name, plain)
        else:
            self._write_call(name, plain)
        return name

    def _argument(self, name: str, plain: Any) -> str:
        if not isinstance(plain, dict) or TYPE not in plain:
            return _literal(plain)
        return self.assign(plain[TYPE] if name == "result" else name, plain)  # that name is the view's

    def _write_replacement(self, name: str, plain: Mapping[str, Any]) -> None:
        posed = self.assign("posed", plain["problem"])
        changes = [f"{key}={self._argument(key, value)}" for key, value in plain["changes"].items()]
        self.lines += _wrapped(f"{name} = {posed}.replace(", changes, ")")

    def _write_call(self, name: str, plain: Mapping[str, Any]) -> None:
        function = plain[TYPE]
        is_view = function.startswith("app.")
        self.has_views |= is_view
        parameters = inspect.signature(function_named(function)).parameters
        arguments: list[str] = []
        for key, value in plain.items():
            default = parameters[key].default if key in parameters else None
            if key == TYPE or (not value and value == default):
                continue
            written = self._argument(key, value)
            is_next = key in parameters and list(parameters).index(key) == len(arguments)
            is_obvious = key in ("source", written) and not any("=" in earlier for earlier in arguments)
            arguments.append(written if is_next and is_obvious else f"{key}={written}")
        called = function if is_view else f"gelca.{function}"
        self.lines += _wrapped(f"{name} = {called}(", arguments, ")")

    def _write_table(self, name: str, table: Mapping[str, Any]) -> None:
        self.has_tables = True
        columns = {key: cells for key, cells in table["columns"].items() if _literal(cells) != "None"}
        if not any(isinstance(cells, list) for cells in columns.values()):
            first = next(iter(columns))  # pandas needs one list, to know the number of rows
            columns[first] = [columns[first]] * table["rows"]
        self.lines.append(f"{name} = pd.DataFrame({{")
        for key, cells in columns.items():
            if isinstance(cells, list):
                self.lines += _wrapped(f"{key!r}: [", [_literal(cell) for cell in cells], "],", _INDENT)
            else:
                self.lines.append(f"{_INDENT}{key!r}: {_literal(cells)},")
        self.lines.append("})")
        attrs = {key: value for key, value in table.get("attrs", {}).items() if value}
        if attrs:
            self.lines.append(f"{name}.attrs = {attrs!r}")


def _literal(plain: Any) -> str:
    return "None" if isinstance(plain, float) and math.isnan(plain) else repr(plain)


def _wrapped(opening: str, items: Sequence[str], closing: str, indent: str = "") -> list[str]:
    """Return items between brackets, on one line if they fit. No item is ever split."""
    whole = f"{indent}{opening}{', '.join(items)}{closing}"
    if len(whole) <= _WIDTH:
        return [whole]
    rows: list[str] = []
    for item in items:
        if rows and len(rows[-1]) + len(item) + 2 <= _WIDTH:
            rows[-1] += f" {item},"
        else:
            rows.append(f"{indent}{_INDENT}{item},")
    return [indent + opening, *rows, indent + closing]
