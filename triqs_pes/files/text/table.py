"""The numbers and the header lines of a text file, however it is encoded and divided."""

import codecs
import re
import unicodedata
from array import array
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.conventions import FEWEST_POINTS

Words: TypeAlias = dict[int, dict[str, int]]  # For each column of names, a number for each name.
MAX_TEXT_BYTES = 2**30  # its lines take several times as much memory
LEAST_ZERO_BYTES = 1 / 3  # A file with more is UTF-16, in which half the bytes of ASCII text are zero.
LONGEST_QUOTE = 30  # characters of a damaged field in a message
NUMBER = re.compile(
    r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+|(?<=\d)[+-]\d{3})?|[+-]?(nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)
WORD = re.compile(r"[^\W\d][\w+^-]*")
# A spreadsheet's #N/A or #DIV/0! is a damaged cell, and must not be taken for a comment.
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?](?:[,;\t]|$))|%|(?<![A-Z])(?<!/0)!|//|```")
DECIMAL = r"[\d.]+(?:[eEdD][+-]?\d+)?"
COMPLEX = re.compile(  # as Fortran and C++ write one, and as NumPy does
    rf"\(\s*([+-]?{DECIMAL})\s*,\s*([+-]?{DECIMAL})\s*\)|\(([+-]?{DECIMAL})\+?([+-]{DECIMAL})j\)"
)
DECIMAL_COMMAS = re.compile(r"([+-]?\d+,\d{3,}([eE][+-]?\d+)?(,|$)){2,}")
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")
BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    values: Array  # (rows, columns)
    lines: Array | None = None  # The line number of each row, if the table is a text file.
    header: tuple[str, ...] = ()
    words: dict[int, list[str]] = field(default_factory=dict)  # The names that a column's numbers stand for.

    def where(self, row: int) -> str:
        return f"{self.path}, row {row}" if self.lines is None else f"{self.path}, line {self.lines[row]}"


def read_table(path: Path, lines: list[str]) -> Table:
    words: Words = {column: {} for column in _word_columns(lines)}
    start, width = _first_row(path, lines, words)
    flat, numbers = array("d"), array("q")
    for number, line in enumerate(lines[start:], start + 1):
        row = _plain_row(line)
        if row is None or words:
            row = _row(_fields(line), words, f"{path}, line {number}")
        if not row:
            continue
        if len(row) != width:
            raise InputError(
                f"{path}, line {number}: {len(row)} columns, where line {start + 1} has {width}; correct or "
                "remove the odd one"
            )
        flat.extend(row)
        numbers.append(number)
    names = {column: list(found) for column, found in words.items()}
    return Table(path, np.array(flat).reshape(-1, width), np.array(numbers), tuple(lines[:start]), names)


def numbers_in(path: Path, lines: list[str], start: int) -> Array:
    """All numbers from the line with the index `start` on, however many each line has."""
    numbered = enumerate(lines[start:], start + 1)
    rows = (_plain_row(line) or _row(_fields(line), {}, f"{path}, line {n}") for n, line in numbered)
    return np.array([number for row in rows for number in row])


def read_lines(path: Path) -> list[str]:
    """Decode a text file. Numbers are ASCII, so an unknown code page can garble only comments."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(f"{path} exceeds the limit of {MAX_TEXT_BYTES >> 30} GiB for text; split it")
        raw = path.read_bytes()
    except OSError as fault:
        raise InputError(f"{path} cannot be read ({fault.strerror}); check its name") from None
    if not raw:
        raise InputError(f"{path} is empty; write it again")
    if raw.startswith(COMPRESSED):
        raise InputError(f"{path} is compressed; unpack it first")
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > LEAST_ZERO_BYTES * len(raw):
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace").rstrip("\x1a\0")
    if BINARY.search(text):
        raise InputError(
            f"{path} is binary, but neither HDF5 nor NumPy's .npy or .npz; pass one of those, or text. "
            "A pickle is never opened"
        )
    return (
        unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").splitlines()
    )


def _first_row(path: Path, lines: list[str], words: Words) -> tuple[int, int]:
    """The index and the width of the first row of numbers. All above it must be header."""
    above: list[tuple[int, list[str]]] = []
    for start, line in enumerate(lines):
        fields = _fields(line)
        numeric = [NUMBER.fullmatch(text) for column, text in enumerate(fields) if column not in words]
        if len(numeric) > 1 and all(numeric):
            break
        if fields:
            above.append((start + 1, fields))
    else:
        raise InputError(
            f"{path} is not an HDF5 file, and holds no rows of two or more numbers; text needs a column of "
            "frequencies, times or Legendre orders, and columns of values"
        )
    for number, title in above:
        if _is_damaged_row(title, len(fields), len(words)):
            _row(title, {column: {} for column in words}, f"{path}, line {number}")
            raise InputError(f"{path}, line {number}: 1 column, where the rows have {len(fields)}; remove it")
    if DECIMAL_COMMAS.fullmatch(line.strip()):
        raise InputError(f"{path}, line {start + 1}: commas divide both columns and decimals; use semicolons")
    return start, len(fields)


def _is_damaged_row(fields: list[str], width: int, labels: int) -> bool:
    """Whether a line above the table is a row with a typing error, rather than a title.

    A title may hold a few numbers, and a lone whole number is a count of the rows.
    """
    is_number = [bool(NUMBER.fullmatch(text)) for text in fields]
    if len(fields) == 1:
        return is_number[0] and not fields[0].isdigit()
    last = fields[labels - width :]
    if len(last) == width - labels and all(map(NUMBER.fullmatch, last)) and not all(map(str.isdigit, last)):
        return True
    is_prose = len(fields) != width or sum(bool(WORD.fullmatch(text)) for text in fields) > 1 + labels
    if WORD.match(fields[0]) and is_prose:
        return False
    return 2 * sum(is_number) > len(fields) - 1


def _word_columns(lines: list[str]) -> list[int]:
    """The columns that hold names, such as those of orbitals, in each of the last rows."""
    rows = filter(None, map(_fields, reversed(lines)))
    patterns = {
        tuple(_kind_of_field(text) for text in fields)
        for fields, _ in zip(rows, range(FEWEST_POINTS), strict=False)
    }
    if len(patterns) != 1 or None in (pattern := patterns.pop()) or pattern.count("number") < 2:
        return []
    return [column for column, kind in enumerate(pattern) if kind == "word"]


def _kind_of_field(text: str) -> str | None:
    return "number" if NUMBER.fullmatch(text) else "word" if WORD.fullmatch(text) else None


def _plain_row(line: str) -> list[float] | None:
    """A fast way for the usual lines, where `_fields` would take twenty times as long. None for others."""
    if not line.isascii() or "_" in line:  # float() would take other scripts' digits, and 1_0
        return None
    try:
        has_blanks = " " in line or "\t" in line
        return list(map(float, line.split(", " if ", " in line else None if has_blanks else ",")))
    except ValueError:
        return None


def _fields(line: str) -> list[str]:
    line = COMMENT.split(line, maxsplit=1)[0].replace('"', "").strip()
    line, count = COMPLEX.subn(lambda match: " {} {} ".format(*filter(None, match.groups())), line)
    split = re.compile(r"\s*[,|]\s*|\s+").split
    if count:
        fields = split(line.replace(";", ",").strip())
    elif ";" in line:  # where semicolons divide, a comma is a decimal mark
        fields = line.replace(",", ".").split(";")
    elif re.search(r"\d\s+[+-]?\d", line) and not re.search(
        r"\s,|,\s|,$", line
    ):  # and so it is where blanks divide
        fields = line.replace(",", ".").split()
    else:
        fields = split(line)
    fields = [text.strip() for text in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields[next((i for i, text in enumerate(fields) if text), 0) :]


def _row(fields: list[str], words: Words, where: str) -> list[float]:
    row = []
    for column, text in enumerate(fields):
        if column in words:
            row.append(float(words[column].setdefault(text, len(words[column]))))
        elif NUMBER.fullmatch(text):
            # Fortran writes 1.0D-3, and drops the letter from an exponent of three digits.
            row.append(float(re.sub(r"(?<=[\d.])[dD]?(?=[+-])|[dD]", "e", text)))
        else:
            raise InputError(f"{where}: {text[:LONGEST_QUOTE]!r} is no number; correct or remove it")
    return row
