"""A table of numbers as people and spreadsheets save it."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np

from newns.arrays import RealArray
from newns.errors import InputError
from newns.readers.parsing import numbers

_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*(?:[EeDd]?[-+]\d+|[EeDd]\d+)?")
_UNIT = re.compile(r"(?i)-*|[(\[].*[)\]]|(1|states) ?/ ?\w+|m?eV(\^?-1)?|Ha|hartree|Ry|a\.u\.")
_MISSING = re.compile(r"(?i)[-+]?(nan|inf\w*)|#?n/?a|null|none|#[A-Z/0]+[!?]|\*{3,}")
_ENERGY = {"e", "en", "energy", "energies", "energie", "omega", "ω"}
_TYPOGRAPHY = {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
# A spreadsheet's #N/A or #VALUE! is a broken cell, and no comment.
_COMMENT = re.compile(r'[ \t"]*(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|[!%@]|//)')
_REMARK = re.compile(r" #(?!N/A|[A-Z/0]+[!?])")

Row = tuple[int, list[str]]  # a line's number, and its cells


@dataclass(frozen=True)
class Columns:
    """The cells of a table. `names` are "" where it has no header; `lines` count from 1."""

    names: list[str]
    cells: list[tuple[str, ...]]
    lines: list[int]
    preamble: str

    def values(self, column: int) -> RealArray:
        """Return a column's numbers, with a decimal point or a decimal comma."""
        cells = self.cells[column]
        text = "\n".join(cells)
        if "," in text or "'" in text or " " in text:
            text = self._with_decimal_points(text, column)
        try:
            values = numbers(text)
            if len(values) == len(cells) and np.isfinite(values).all():
                return values
        except InputError:
            pass
        pairs = zip(self.lines, cells, text.split("\n"), strict=False)
        line, cell = next(((n, c) for n, c, plain in pairs if not _is_finite(plain)), (0, ""))
        found = f"'{cell[:30]}', not a number," if cell else "an empty cell"
        raise InputError(f"line {line} has {found} in column {column + 1}. Correct or remove it.")

    def is_text(self, column: int) -> bool:
        """Whether a column holds words, and no numbers."""
        cells = self.cells[column]
        return any(cells) and not any(re.match(r"(?i)\W*\d|[-+]?(nan|inf)", c) for c in cells)

    def _with_decimal_points(self, text: str, column: int) -> str:
        text = re.sub(r"(?<=\d)[' ](?=\d{3}(?!\d))", "", text)
        if "." not in text or "," not in text:
            return text.replace(",", ".")
        for decimal, group in (".,", ",."):
            grouped = re.sub(
                rf"(?m)^([-+]?[1-9]\d{{0,2}})\{group}(\d{{3}}\{decimal})", r"\1\2", text
            )
            if group not in grouped:
                return grouped.replace(",", ".")
        raise InputError(f"column {column + 1} mixes decimal points and commas. Use one of them.")


def words_of(name: str) -> list[str]:
    """Return the words of a column's name, in lower case."""
    spaced = re.sub(r"(?<=dos)(?=up|dw|dn|down)", " ", name.lower().replace("a.u.", " au"))
    return re.findall(r"[a-z]+|[ω↑↓]", spaced)


def names_energy(name: str) -> bool:
    """Whether a column of this name holds the energies."""
    return not _NUMERIC.fullmatch(name) and not _ENERGY.isdisjoint(words_of(name)[:1])


def _is_finite(cell: str) -> bool:
    try:
        values = numbers(cell)
    except InputError:
        return False
    return len(values) == 1 and bool(np.isfinite(values[0]))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    if '"' not in line:
        return [*map(str.strip, line.split(separator))]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [*map(str.strip, cells)]
    except csv.Error:
        return [line]


def _holds_numbers(cells: list[str]) -> bool:
    count = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    return count >= 2 and 2 * count > sum(map(bool, cells))


def find_separator(lines: list[str]) -> str | None:
    """Return the separator that cuts most of these lines into numbers, or None if none does."""
    lines = [line for line in lines if line.strip(' \t,;|"') and not _is_comment(line)]
    sample = lines[:: max(1, len(lines) // 40)]
    for separator in ";\t|":
        if 2 * sum(_holds_numbers(_split(line, separator)) for line in sample) > len(sample):
            return separator
    # In "-1,5 0,25" the commas are decimal marks: cut there, they would leave a space in a cell.
    for separator in ", ":
        rows = (_split(line, separator) for line in sample)
        fitting = (_holds_numbers(row) and not any(map(_two_numbers, row)) for row in rows)
        if 2 * sum(fitting) > len(sample):
            return separator
    return None


def _two_numbers(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+.\dEe]+\s+[-+.\dEe\s]+", cell))


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def read_columns(text: str) -> Columns:
    """Find the separator, the header and the rows. Titles, comments and empty rows are skipped."""
    for mark, plain in _TYPOGRAPHY.items():
        text = text.replace(mark, plain)
    lines = text.split("\n")
    if (separator := find_separator(lines)) is None:
        raise InputError("it is not a table of numbers. Give an energy and a PDOS on each line.")
    listed = [
        (number, _split(_REMARK.split(line, 1)[0], separator))
        for number, line in enumerate(lines, 1)
        if line.strip(' \t,;|"') and not _is_comment(line)
    ]
    if not (data := _data_rows(listed)):
        raise InputError("it has no rows of numbers. Give an energy and a PDOS on each line.")
    for _, row in data:
        while not row[-1]:
            row.pop()
    width = Counter(len(row) for _, row in data).most_common(1)[0][0]
    for number, row in data:
        if len(row) != width:
            raise InputError(
                f"line {number} has {len(row)} cells and the others have {width}. "
                "The file may be cut off: correct that line or copy the file again."
            )
    above = lines[: data[0][0] - 1]
    cells = [*zip(*(row for _, row in data), strict=True)]
    names = _names(above, separator, width)
    cells += [("",) * len(data)] * (len(names) - width)
    return Columns(names, cells, [number for number, _ in data], "\n".join(above))


def _data_rows(listed: list[Row]) -> list[Row]:
    """Return the rows of data, with a broken one at either end, so that it is refused."""
    cells = [row for _, row in listed]
    first = next((i for i, row in enumerate(cells) if _holds_numbers(row)), len(cells))
    if first == len(cells):
        return []
    # pandas names unnamed columns 0, 1, 2, …
    if [*filter(None, cells[first])] == [*map(str, range(sum(map(bool, cells[first]))))]:
        first += 1
    elif first and (
        _is_broken(cells[first - 1], cells[first : first + 2]) or _is_below_header(cells, first - 1)
    ):
        first -= 1
    end = len(cells)
    while end > first and not _NUMERIC.fullmatch(next(filter(None, cells[end - 1]), "")):
        end -= 1
    if first < end < len(cells) and _is_broken(cells[end], cells[first:end][:-3:-1]):
        end += 1
    headers = cells[:first]
    return [(number, row) for number, row in listed[first:end] if any(row) and row not in headers]


def _is_header(row: list[str]) -> bool:
    return any(map(names_energy, row)) and sum(map(bool, row)) > 1


def _is_below_header(cells: list[list[str]], index: int) -> bool:
    """Whether a row has a number, and stands between the header and rows as wide as itself."""
    row = cells[index]
    if not index or len(row) != len(cells[index + 1]) or _is_header(row):
        return False
    return _is_header(cells[index - 1]) and any(map(_NUMERIC.fullmatch, row))


def _is_broken(row: list[str], neighbours: list[list[str]]) -> bool:
    """Tell a row of data that lacks numbers from a title, by the two rows next to it."""
    if _is_header(row) or not any(row):
        return False
    wordless = all(_MISSING.fullmatch(cell) or _NUMERIC.fullmatch(cell) for cell in row if cell)
    if wordless and len(row) == len(neighbours[0]):
        return True
    if len(row) > len(neighbours[0]):
        return False
    # Where blanks separate the cells, the missing ones may be the first.
    for column in zip(row[-1:] + row, *(each[-1:] + each for each in neighbours), strict=False):
        plain = [cell.replace(",", ".") for cell in column]
        if len(plain) == 3 and all(map(_is_finite, plain)):
            own, near, far = numbers(" ".join(plain))
            if abs(own - near) <= 3 * abs(near - far):
                return True
    return False


def _names(above: list[str], separator: str, width: int) -> list[str]:
    """Return the last line above the numbers that has a name for each column, with its units."""
    units = [""] * width
    exact = separator == " "  # there, a surplus word means that a name has a space in it
    for line in reversed(above):
        line = re.sub(r"^\s*[#!%]+ ?", "", line)
        ways = [_split(line, separator)]
        if exact:
            joined = re.sub(r"\s+(?=[(\[])|(?<=,)\s+", "", line)
            ways += [joined.replace('"', "").split(), re.split(r"\s{2,}|\t", line.strip())]
            ways += [_split(line, ",")]
        elif separator == "\t":
            ways += [line.split()]
        for names in ways:
            if len(names) < width or (exact and any(names[width:])) or sum(map(bool, names)) < 2:
                continue
            if _holds_numbers(names):
                break
            if not all(map(_UNIT.fullmatch, names)):
                pairs = zip_longest(names, units, fillvalue="")
                return [f"{name} {unit}".strip() for name, unit in pairs]
            units = names[:width]
            break
    return units
