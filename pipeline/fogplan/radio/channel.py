"""A shared 802.11p channel: how long a message keeps it, and what gets through while it is busy."""

import numpy as np

from fogplan import wording
from fogplan.notes import Notes
from fogplan.settings.scenario import Scenario

MOST_FRAME_BYTES = 1398
CHECKED_MAX_BUSY = 0.3  # up to here the chance below agrees with ns-3
CHECKED_DEADLINE_S = 0.02  # and from here
_HEADER_BYTES = 36  # MAC, LLC and checksum
_ACK_BYTES, _FASTEST_ACK_MBPS = 14, 12.0
_GAPS_US = 187.5  # AIFS, the mean backoff and SIFS
# Fitted to ns-3 at these deadlines. Between them the figures follow the deadline's logarithm.
_DEADLINES_S, _HALVING_BUSY, _STEEPNESS = (0.02, 0.1), (0.96, 1.2), (3.6, 3.2)


def _on_air_us(size_bytes: np.ndarray | int, mbps: np.ndarray) -> np.ndarray:
    """The preamble, and whole OFDM symbols of 8 µs on a channel of 10 MHz."""
    return 40 + 8 * np.ceil((22 + 8 * size_bytes) / (8 * mbps) - 1e-9)


def frame_s(size_bytes: np.ndarray | int, mbps: np.ndarray) -> np.ndarray:
    """One unicast frame with its acknowledgement."""
    ack_us = _on_air_us(_ACK_BYTES, np.minimum(mbps, _FASTEST_ACK_MBPS))
    return 1e-6 * (_on_air_us(size_bytes + _HEADER_BYTES, mbps) + _GAPS_US + ack_us)


def message_s(size_bytes: np.ndarray, mbps: np.ndarray) -> np.ndarray:
    """All the frames of a message. An empty one still takes a frame."""
    full = np.maximum(np.ceil(size_bytes / MOST_FRAME_BYTES) - 1, 0)
    return full * frame_s(MOST_FRAME_BYTES, mbps) + frame_s(size_bytes - full * MOST_FRAME_BYTES, mbps)


def delivery_curve(deadline_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of `delivered_share` for each deadline."""
    at, known = np.log(deadline_s), np.log(_DEADLINES_S)
    return np.interp(at, known, _HALVING_BUSY), np.interp(at, known, _STEEPNESS)


def delivered_share(busy_ratio: np.ndarray, halving_busy: np.ndarray, steepness: np.ndarray) -> np.ndarray:
    """Of the admitted requests, those that collisions and retries do not make late."""
    return 1 / (1 + (busy_ratio / halving_busy) ** steepness)


def warn_of_crowded_radios(airtime: np.ndarray, notes: Notes) -> None:
    """`airtime` is the share of a window for which each node on a dedicated channel has its radio in use."""
    if crowded := int((airtime > CHECKED_MAX_BUSY + 0.005).sum()):
        notes.warn(
            f"radios are booked above {CHECKED_MAX_BUSY:g} at {wording.counted(crowded, 'node')}, and up to "
            f"{airtime.max():.2f}. Real ones lose many requests there, so the share on time is too hopeful; "
            'set preset = "its-g5", which models a shared channel'
        )


def warn_of_unchecked_channel(scenario: Scenario, notes: Notes) -> None:
    links = [link for link in scenario.link_types if link.is_csma]
    for link in links:
        if link.max_busy > CHECKED_MAX_BUSY:
            notes.warn(
                f"link_types.{link.name}.max_busy is {link.max_busy:g}, and the channel model agrees with "
                f"ns-3 only up to {CHECKED_MAX_BUSY:g}; above that, the share on time can be 12 points or "
                "more too high"
            )
    for service in scenario.services if links else ():
        if service.deadline_ms < 1000 * CHECKED_DEADLINE_S:
            notes.warn(
                f"services.{service.name}.deadline_ms is {service.deadline_ms:g}, and the channel model was "
                f"checked from {1000 * CHECKED_DEADLINE_S:g} ms; below that, retries make more requests "
                "late than it says"
            )
