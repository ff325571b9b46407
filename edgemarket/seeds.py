"""Independent streams of chance from one seed, so that changing one part of a scenario leaves the rest alone."""

import hashlib

import numpy as np


def stable_hash(text: str) -> int:
    """The same in every process and release, unlike `hash`."""
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=7).digest(), "little")


def stream(seed: int, purpose: str, number: int = 0) -> np.random.Generator:
    return np.random.default_rng([seed, stable_hash(purpose), number])
