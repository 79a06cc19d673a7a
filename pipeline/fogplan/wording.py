"""Figures as a reader wants to see them."""

import math
from collections.abc import Sequence

KIND_NAMES = {"rsu": ("RSU", "RSUs"), "taxi": ("taxi", "taxis"), "bus": ("bus", "buses")}


def significant(value: float, digits: int = 3) -> str:
    """At least so many digits, and never an exponent."""
    places = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:,.{max(places, 0)}f}"


def milliseconds(value: float) -> str:
    return f"{significant(value)} ms"


def joules(value: float) -> str:
    return f"{significant(value)} J"


def money(value: float, currency: str | None = None) -> str:
    """Large sums are whole, since no price here is known to the cent."""
    amount = f"{value:,.{0 if abs(value) >= 1000 else 2}f}".removesuffix(".00")
    return f"{amount} {currency}" if currency else amount


def percent(share: float) -> str:
    """Rounding never makes it none or all."""
    if math.isnan(share):
        return "unknown"
    return (
        "under 0.1%"
        if 1e-9 < share < 0.0005
        else "over 99.9%"
        if 0.9995 <= share < 1 - 1e-9
        else f"{abs(share):.1%}"
    )


def gap_percent(gap: float) -> str:
    """Rounded up, since it is a promise."""
    return "none proven" if math.isnan(gap) else f"{math.ceil(round(gap * 1e4, 6)) / 100:.2f}%"


def change(value: float, before: float) -> str:
    if math.isclose(value, before, rel_tol=5e-4):
        return "the same"
    if value >= 2 * before:
        return f"{value / before:.1f} times as much" if before else "more"
    share = abs(value / before - 1)
    return f"{share:.{0 if share >= 0.1 else 1}%} {'less' if value < before else 'more'}"


def counted(number: int, singular: str, plural: str | None = None) -> str:
    return f"{number:,} {singular if number == 1 else plural or singular + 's'}"


def sites(number: int, kind: str, *, designated: bool = False) -> str:
    prefix = "designated " if designated else ""
    return counted(number, *(prefix + name for name in KIND_NAMES[kind]))


def series(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def window_title(name: str) -> str:
    """`2008-02-04_0800-0815` as `2008-02-04 08:00–08:15`."""
    day, _, span = name.rpartition("_")
    times = [":".join(time[at : at + 2] for at in range(0, len(time), 2)) for time in span.split("-")]
    is_clock = all(len(time) in (4, 6) and time.isdigit() for time in span.split("-"))
    return f"{day} {'–'.join(times)}".strip() if is_clock else name
