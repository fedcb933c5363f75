"""What a step has to say for itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Notes:
    reasons: tuple[str, ...] = ()  # what was decided, and why
    doubts: tuple[str, ...] = ()  # each becomes a FitWarning

    def __add__(self, other: "Notes") -> "Notes":
        return Notes(self.reasons + other.reasons, self.doubts + other.doubts)


def reason(text: str) -> Notes:
    return Notes(reasons=(text,))


def doubt(text: str) -> Notes:
    return Notes(doubts=(text,))
