"""The files of other programs. Each module follows the source code of one program."""
