"""Text tables as people save them: any common encoding, separator and decimal mark."""

import codecs
import csv
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from typing import BinaryIO

import numpy as np
import pandas as pd

from ..errors import GelcaError, GelcaWarning
from .sources import existing_file

FORMULA_START = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet runs text that starts with one of these
MAX_BYTES = 200_000_000
_MAX_TITLE_LINES = 100
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

Synonyms = Mapping[str, Sequence[str]]
POSITION: Synonyms = {"lon": ("lon", "longitude", "long", "lng"), "lat": ("lat", "latitude")}


def split_heading(heading: object) -> tuple[str, str]:
    """A column's plain name, and what its brackets say.

    >>> split_heading("# Inlet Height [m]")
    ('inlet_height', 'm')
    """
    name, *note = re.split(r"[(\[]", unicodedata.normalize("NFKC", str(heading)).strip(), maxsplit=1)
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_"), "".join(note)[:-1].strip()


@dataclass
class Table:
    """Cells as they were written. The index is the number by which a user would find the row."""

    label: str
    cells: pd.DataFrame
    row_word: str = "line"

    def find(self, names: Sequence[str]) -> str | None:
        """The heading of the first of these columns that the table has."""
        for name in names:
            found = [heading for heading in self.cells if name in (split_heading(heading)[0], heading)]
            if len(found) > 1:
                raise GelcaError(f"{self.label} has two columns for '{name}'. Remove one.")
            if found:
                return found[0]
        return None

    def require(self, names: Sequence[str]) -> str:
        if (heading := self.find(names)) is None:
            columns = ", ".join(map(str, self.cells))
            raise GelcaError(f"{self.label} has no column '{names[0]}'. Its columns are: {columns}.")
        return heading

    def refuse(self, wrong: np.ndarray, heading: str, reason: str) -> None:
        """Raise for the first row that is `wrong`, if there is one."""
        if wrong.any():
            row = int(np.argmax(wrong))
            value = str(self.cells[heading].iloc[row])[:60]
            place = f"{self.label}, {self.row_word} {self.cells.index[row]}"
            raise GelcaError(f"{place}: {heading} '{value}' {reason}.")

    def text(self, heading: str) -> pd.Series:
        column = self.cells[heading].astype(object)
        return column.where(column.notna(), "").map(str).str.strip()

    def numbers(self, heading: str, allow_empty: bool = False) -> np.ndarray:
        """Float64, with NaN for an empty cell if that is allowed."""
        text = self.text(heading).str.replace("−", "-")
        empty = text.str.lower().isin(["", "nan", "na", "n/a"]).to_numpy()
        self.refuse(empty & (not allow_empty), heading, "is empty. Give a number")
        self.refuse(~empty & ~text.str.fullmatch(_NUMBER).to_numpy(bool), heading, "is not a number")
        if not pd.api.types.is_numeric_dtype(self.cells[heading]):
            self._refuse_thousands(text, heading)
        values = text.mask(empty, "nan").str.replace(",", ".").to_numpy(object).astype(np.float64)
        self.refuse(np.isinf(values), heading, "is too large")
        return values

    def _refuse_thousands(self, text: pd.Series, heading: str) -> None:
        """In a table with decimal points, 3,397 is not a little over three; and the other way round."""
        doubtful = text.str.fullmatch(_COULD_BE_THOUSANDS).to_numpy(bool)
        if not doubtful.any():
            return
        positions = pd.concat([self.text(self.require(names)) for names in POSITION.values()])
        for mark, other in (",.", ".,"):
            if (
                positions.str.contains(other, regex=False).any()
                and not positions.str.contains(mark, regex=False).any()
            ):
                wrong = doubtful & text.str.contains(mark, regex=False).to_numpy(bool)
                self.refuse(wrong, heading, f"could mean thousands. Write it without the '{mark}'")

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Longitude in −180..180, and latitude."""
        lon_heading, lat_heading = (self.require(names) for names in POSITION.values())
        for heading in (lon_heading, lat_heading):
            note = split_heading(heading)[1]
            if re.search(r"(?i)\b(w|west|s|south|rad|radians)\b", note.replace("_", " ")):
                raise GelcaError(f"{self.label}: '{heading}' must be in degrees east or north. Convert it.")
        lon, lat = self.numbers(lon_heading), self.numbers(lat_heading)
        self.refuse((lon < -180) | (lon > 360), lon_heading, "is not between −180 and 360")
        self.refuse(np.abs(lat) > 90, lat_heading, "is not between −90 and 90. Are lon and lat swapped")
        return np.where(lon > 180, (lon - 360).round(10), lon), lat


def _decode(data: bytes, label: str) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    if data[:200].count(0) > len(data[:200]) // 4:
        return data.decode("utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be")
    # Bytes that are not UTF-8 are taken as Windows' Western code page, which only names can suffer from.
    text = data.decode("utf-8-sig", errors="surrogateescape")
    if re.search("[\udc80-\udcff]{3}", text):
        message = (
            f"{label} is neither UTF-8 nor Western European, so its names may be garbled. Save it as UTF-8."
        )
        warnings.warn(message, GelcaWarning, stacklevel=4)
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def _rows(lines: Sequence[str], separator: str, strict: bool) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":  # columns lined up with spaces; a time of day stays with its date
        lines = [re.sub(r"(\d{4}-\d\d-\d\d) (\d\d?:)", r"\1T\2", " ".join(line.split())) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    for row in reader:
        yield reader.line_num, [cell.strip() for cell in row]


def _find_header(lines: Sequence[str], label: str) -> tuple[int, str]:
    for number, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for separator in ",;\t| ":
            if separator == " " and (line.count(",") or line.count(";")):
                continue  # a title that speaks of longitude and latitude
            names = {split_heading(cell)[0] for _, row in _rows([line], separator, False) for cell in row}
            if all(names.intersection(synonyms) for synonyms in POSITION.values()):
                return number, separator
    raise GelcaError(
        f"{label} has no line of column names with 'lon' and 'lat'. Add one, and save it as CSV."
    )


def _parse(text: str, label: str) -> pd.DataFrame:
    lines = io.StringIO(text.rstrip("\x1a"), newline=None).readlines()
    first, separator = _find_header(lines, label)
    rows = _rows(lines[first:], separator, strict=True)
    _, header = next(rows)
    records = {}
    for number, row in rows:
        is_comment = row and row[0].startswith("#") and len([cell for cell in row if cell]) < 3
        if not any(row) or row == header or is_comment:
            continue
        if any(row[len(header) :]) or any(header[len(row) + 1 :]):
            raise GelcaError(
                f"{label}, line {first + number}: {len(row)} values stand under {len(header)} column names. "
                f"Fill the row, and quote any value that holds a '{separator}'."
            )
        row = [cell[1:] if cell[:1] == "'" and cell[1:].startswith(FORMULA_START) else cell for cell in row]
        records[first + number] = (row + [""] * len(header))[: len(header)]
    return pd.DataFrame(list(records.values()), index=list(records), columns=header, dtype=object)


def read_table(source: str | os.PathLike[str] | BinaryIO | pd.DataFrame | Table) -> Table:
    """A table of places: delimited text, as a file's name or an open binary file, or a DataFrame."""
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        named_index = any(name is not None and name not in source for name in source.index.names)
        table = Table("the DataFrame", source.reset_index(drop=not named_index), "row")
    elif isinstance(source, str | os.PathLike | io.BufferedIOBase):
        label = str(getattr(source, "name", "the file") if isinstance(source, io.IOBase) else source)
        try:
            with (
                nullcontext(source)
                if isinstance(source, io.IOBase)
                else existing_file(source).open("rb") as file
            ):
                data = b"".join(islice(iter(lambda: file.read(10**6), b""), MAX_BYTES // 10**6 + 1))
            if len(data) > MAX_BYTES:
                raise GelcaError(
                    f"{label} is larger than {MAX_BYTES // 10**6} MB, the limit for a table. Split it."
                )
            table = Table(label, _parse(_decode(data, label), label))
        except (OSError, UnicodeDecodeError, csv.Error) as error:
            raise GelcaError(f"{label} cannot be read as a table ({error}). Save it as CSV.") from None
    else:
        raise GelcaError(f"A table must be a file or a DataFrame, not a {type(source).__name__}.")
    if table.cells.empty:
        raise GelcaError(f"{table.label} has no rows. Add at least one.")
    return table
