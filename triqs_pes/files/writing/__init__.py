"""Write a file completely or not at all, and never while another program has it open."""

from .replacing import check_writable, write_archive, write_bytes

__all__ = ["check_writable", "write_archive", "write_bytes"]
