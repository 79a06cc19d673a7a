"""What a stage has to tell the user beside its result."""

import logging
from collections import Counter
from dataclasses import dataclass, field

log = logging.getLogger("fogplan")


@dataclass
class Notes:
    """Warnings, shown as they arise, and counts. Both end up in `run.json` and the report.

    The name of a count is a plain phrase such as "duplicate rows dropped".
    """

    warnings: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            log.warning(message)

    def count(self, name: str, number: int) -> None:
        if number:
            self.counts[name] += int(number)
