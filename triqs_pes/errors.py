"""The one exception and the one warning that callers handle."""

from collections.abc import Iterable
from difflib import get_close_matches

MOST_CHOICES_SHOWN = 12


class InputError(ValueError):
    """The input cannot be continued. The message names the cause and the remedy."""


class FitWarning(UserWarning):
    """A result was returned, but there is a numerical reason to doubt it."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the near choice, or else the first few."""
    choices = list(choices)
    if near := get_close_matches(str(word), choices, n=1):
        return f"did you mean {near[0]!r}?"
    if not choices:
        return "there is nothing to choose from"
    shown = "choose from " + ", ".join(map(repr, choices[:MOST_CHOICES_SHOWN]))
    return f"{shown}, ..." if len(choices) > MOST_CHOICES_SHOWN else shown
