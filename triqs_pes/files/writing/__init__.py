"""Write a file completely or not at all, never over an input, and never while another program has it open."""

from .replacing import check_writable, write_archive, write_bytes
from .sparing import check_distinct, check_keys_distinct, is_same_file

__all__ = [
    "check_distinct",
    "check_keys_distinct",
    "check_writable",
    "is_same_file",
    "write_archive",
    "write_bytes",
]
