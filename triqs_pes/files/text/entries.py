"""Group the columns of a table into orbitals and matrices, and name those."""

import re
from dataclasses import dataclass, field

from .headers import Column

ENTRY = re.compile(r"(.*?)[\s_,\[({]*(?:(\d+)\s*[,_ ]\s*(\d+)|(?<!\d)(\d)(\d))[\])}\s]*")
LONGEST_LABEL = 200  # characters; the pattern above is slow on longer ones


@dataclass
class EntryColumns:
    """The columns of one orbital, or of one entry of a matrix, by role."""

    label: str
    columns: dict[str, int] = field(default_factory=dict)


def group_entries(columns: list[Column]) -> list[EntryColumns]:
    """Columns with the same label belong together. Without labels, the k-th `re` goes with the k-th `im`."""
    parts = [(index, column) for index, column in enumerate(columns) if column.role in ("re", "im")]
    labels = {role: [column.label for _, column in parts if column.role == role] for role in ("re", "im")}
    by_label = all(len(set(found)) == len(found) for found in labels.values()) and (
        bool(set(labels["re"]) & set(labels["im"])) or not all(labels.values())
    )
    entries: dict[str | int, EntryColumns] = {}
    owners: dict[int, EntryColumns] = {}
    for index, column in parts:
        key = column.label if by_label else sum(c.role == column.role for c in columns[:index])
        owners[index] = entries.setdefault(key, EntryColumns(column.label))
        owners[index].columns[column.role] = index
    most = max(len(entry.columns) for entry in entries.values())
    whole = [entry for entry in entries.values() if len(entry.columns) == most]
    for role in ("err_re", "err_im", "err"):
        indices = [index for index, column in enumerate(columns) if column.role == role]
        for position, index in enumerate(indices):
            before = max((i for i in owners if i < index), default=min(owners))
            owner = entries.get(columns[index].label) if by_label else None
            owner = owner or (whole[position] if len(indices) == len(whole) else owners[before])
            if role in owner.columns:  # Two plain errors belong to Re and Im, in the same order.
                first, second = sorted(("re", "im"), key=lambda part: owner.columns.get(part, len(columns)))
                owner.columns |= {f"err_{first}": owner.columns.pop(role), f"err_{second}": index}
            else:
                owner.columns[role] = index
    return whole


def group_matrices(entries: list[EntryColumns]) -> dict[str, dict[tuple[int, int], EntryColumns]] | None:
    """The entries of each named matrix, if every label ends in a row and a column."""
    matrices: dict[str, dict[tuple[int, int], EntryColumns]] = {}
    for entry in entries:
        match = ENTRY.fullmatch(entry.label) if len(entry.label) < LONGEST_LABEL else None
        if match is None:
            return None
        row, column = (int(index) for index in match.groups()[1:] if index is not None)
        matrices.setdefault(match[1], {})[row, column] = entry
    if sum(map(len, matrices.values())) < len(entries):
        return None
    for name, matrix in matrices.items():
        indices = sorted({index for pair in matrix for index in pair})
        if any((index, index) not in matrix for index in indices):
            return None
        matrices[name] = {(indices.index(i), indices.index(j)): entry for (i, j), entry in matrix.items()}
    return matrices


def block_names(labels: list[str]) -> list[str]:
    """Names that an archive can hold. DCore's labels are cut down to the spin, and the shell if it varies."""
    dcore = [re.search(r"shell=(\d+), spin=(\w+)", label) for label in labels]
    if all(dcore):
        several = len({match[1] for match in dcore if match}) > 1
        labels = [f"shell{match[1]}_{match[2]}" if several else match[2] for match in dcore if match]
    names = [re.sub(r"[^\w+^-]+", "_", label).strip("_") for label in labels]
    if len(set(names)) < len(names) or not all(names) or "block_names" in names:
        return [str(index) for index in range(len(names))]
    return names
