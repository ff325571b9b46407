"""The errors and warnings that reach a user, and whose fault each is."""

import logging
import math
from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """An input is wrong. The message names the place and the cause."""


class RunError(RuntimeError):
    """The input was fine, but the machines could not finish the run."""


def warn(message: str) -> None:
    logging.getLogger("edgemarket").warning("%s", message)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known word, to append to a message; empty if none is near."""
    nearest = get_close_matches(word, list(known), n=1)
    return f" Did you mean '{nearest[0]}'?" if nearest else ""


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def roughly(time_s: float) -> str:
    if time_s < 100:
        return f"{math.ceil(time_s)} s"
    return f"{time_s / 60:.0f} min" if time_s < 6000 else f"{time_s / 3600:.1f} h"
