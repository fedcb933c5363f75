"""`list`: what a file holds."""

import argparse

from ..files.reading import list_contents
from .shared import (
    stated_flags,
)


def list_command(arguments: argparse.Namespace) -> int:
    functions = list_contents(arguments.file, stated_flags(arguments))
    for name, description in functions:
        print(f"{name:{max(len(name) for name, _ in functions)}}  {description}")
    if not functions:
        print(f"{arguments.file} holds no Green's function")
    return 0
