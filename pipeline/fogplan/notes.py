"""What a stage has to tell the user beside its result."""

import logging
from collections import Counter
from dataclasses import dataclass, field

log = logging.getLogger("fogplan")


@dataclass
class Notes:
    """Warnings and counts. Both end up in `run.json` and the report.

    The name of a count is a plain phrase such as "duplicate rows dropped". A command's own notes are
    `aloud`: they log each warning once, as it arises or is absorbed from a stage.
    """

    warnings: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    aloud: bool = False

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self.aloud:
                log.warning(message)

    def count(self, name: str, number: int) -> None:
        if number:
            self.counts[name] += int(number)

    def absorb(self, other: "Notes") -> None:
        for message in other.warnings:
            self.warn(message)
        self.counts.update(other.counts)
