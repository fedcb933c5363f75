"""Text files with the columns ω, Re, Im and perhaps an error."""

import codecs
import io
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..sampled import Sampled

NUMBER = re.compile(
    r"[+-]?(\d+\.?\d*|\.\d+)([eEdD][+-]?\d+|(?<=\d)[+-]\d{3})?|[+-]?(nan|inf|infinity)",
    re.IGNORECASE | re.ASCII,
)
# A spreadsheet's #N/A or #DIV/0! is a damaged cell, and no comment.
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?](?:[,;\t]|$))|%|(?<![A-Z])(?<!/0)!|//")
EXPECTED = "expected the columns ω, Re, Im and perhaps an error"
COLUMN_NAMES = (r"(i_?)?(w|omega|ω|nu|ν|freq|matsubara)", r"re|ℜ", r"im|ℑ", r"err|sig|σ|std|d|±")
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _decode(raw: bytes) -> str:
    """Numbers are ASCII, so a legacy code page can only garble comments."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) / 3:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    text = raw.decode(encoding, errors="replace")
    return text.replace("\ufeff", "").replace("\N{MINUS SIGN}", "-").rstrip("\x1a\0")


def _fields(line: str) -> list[str]:
    line = COMMENT.split(line, maxsplit=1)[0].replace('"', "").strip()
    if ";" in line:  # where semicolons divide, a comma is a decimal mark
        fields = [field.replace(",", ".") for field in line.split(";")]
    elif re.search(r"\d\s+[+-]?\d", line) and not re.search(r"\s,|,\s|,$", line):  # likewise for blanks
        fields = line.replace(",", ".").split()
    else:
        fields = re.split(r"\s*[,|]\s*|\s+", line)
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields[next((i for i, field in enumerate(fields) if field), 0) :]


def _number(field: str) -> float:
    # Fortran writes 1.0D-3, and drops the letter from an exponent of three digits.
    return float(re.sub(r"(?<=[\d.])[dD]?(?=[+-])|[dD]", "e", field))


def _check_header(fields: list[str], where: str) -> None:
    """A header that names the known columns in another order is the only sign of that order."""
    found = [
        next((i for i, name in enumerate(COLUMN_NAMES) if re.match(name, field, re.IGNORECASE)), -1)
        for field in fields
    ]
    if {1, 2} <= set(found) and len(found) <= 4 and (found.index(1), found.index(2)) != (1, 2):
        raise InputError(f"{where}: the header has the order {', '.join(fields)}; {EXPECTED}")


def read_columns(path: Path, statistic: str | None) -> Sampled:
    """Without a `statistic`, a point at ω = 0 makes the function bosonic."""
    try:
        lines = _decode(path.read_bytes()).splitlines()
    except OSError as fault:
        raise InputError(f"{path} cannot be read ({fault.strerror}); check its name") from None
    rows: list[list[float]] = []
    numbers: list[int] = []
    header: tuple[list[str], str] = ([], "")
    for number, line in enumerate(lines, 1):
        fields, where = _fields(line), f"{path}, line {number}"
        is_number = [bool(NUMBER.fullmatch(field)) for field in fields]
        if not fields:
            continue
        # A title may hold numbers. A line that is mostly numbers is a damaged row.
        if not rows and sum(is_number) <= (len(fields) - 1) / 2 + (len(fields) > 4 and not is_number[0]):
            header = fields, where
            continue
        if not all(is_number):
            raise InputError(
                f"{where}: {fields[is_number.index(False)][:30]!r} is no number; correct or remove it"
            )
        if len(fields) != (len(rows[0]) if rows else np.clip(len(fields), 3, 4)):
            above = f", where the lines above have {len(rows[0])}" if rows else ""
            raise InputError(f"{where}: {len(fields)} columns{above}; {EXPECTED}")
        rows.append([_number(field) for field in fields])
        numbers.append(number)
        if not np.isfinite(rows[-1]).all() or (len(fields) == 4 and rows[-1][3] <= 0):
            raise InputError(
                f"{where}: values must be finite and an error positive; correct or remove the line"
            )
    if not rows:
        raise InputError(f"{path} is not an HDF5 file, and holds no rows of numbers; {EXPECTED}")
    _check_header(*header)
    table = np.array(rows)
    _check_frequencies(table, numbers, path)
    boson = bool(np.any(table[:, 0] == 0)) if statistic is None else statistic == "boson"
    error = table[:, 3] if table.shape[1] == 4 else None
    return Sampled(Axis("frequency", table[:, 0], boson), table[:, 1] + 1j * table[:, 2], error=error)


def _check_frequencies(table: Array, numbers: list[int], path: Path) -> None:
    omega = table[:, 0]
    _, first = np.unique(omega, return_index=True)
    if len(first) < len(omega):
        repeat = np.setdiff1d(np.arange(len(omega)), first)[0]
        raise InputError(
            f"{path}, line {numbers[repeat]}: ω = {omega[repeat]:g} comes twice; keep one function per file"
        )
    if np.array_equal(omega - omega[0], np.arange(len(omega))) and omega[0] in (0, 1):
        raise InputError(
            f"{path}, line {numbers[0]}: the first column counts the rows; put the frequency ω there"
        )


def format_columns(omega: Array, columns: dict[str, Array]) -> bytes:
    text = io.StringIO()
    np.savetxt(
        text, np.column_stack([omega, *columns.values()]), "% .12e", header="  ".join(["omega", *columns])
    )
    return text.getvalue().encode()
