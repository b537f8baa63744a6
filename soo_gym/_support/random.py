"""Counter-based random numbers (SplitMix64).

A draw is a pure function of a key and a counter. So an environment in a batch gets the very
episodes and noise that it would get alone, whatever its neighbours do, with no loop over
generators.
"""

import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from soo_gym._support.checks import Floats, integer

Keys = NDArray[np.uint64]
_WORD = 2**64

# Counters for an episode's key. Its noise uses the step, which never gets this far.
DRIFT_STREAM, OUTAGE_STREAM, ENERGY_STREAM = 2**62, 2**62 + 1, 2**62 + 2


def derive(keys: Any, counters: Any) -> Keys:
    """A new key for each pair of key and counter; at least 1-D."""
    counters = np.atleast_1d(counters).astype(np.uint64)
    z = np.asarray(keys, dtype=np.uint64) + (counters + 1) * 0x9E3779B97F4A7C15
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z ^= z >> shift
        z *= factor
    z ^= z >> 31
    return np.asarray(z)


def seed_keys(seed: Any, count: int, stream: int = 0) -> Keys:
    """Keys for the seeds `seed`, `seed + 1`, ..., or for a list of seeds. None is unpredictable."""
    if isinstance(seed, list | tuple | np.ndarray):
        if len(seed) != count:
            raise ValueError(f"seed must be one integer or a list of {count}, got {len(seed)}")
        words = np.array([_word(each) for each in seed], dtype=np.uint64)
    else:
        words = np.arange(count, dtype=np.uint64) + _word(seed)
    return derive(words, stream % _WORD)


def _word(seed: Any) -> int:
    return secrets.randbits(64) if seed is None else integer("seed", seed, 0) % _WORD


def uniform(keys: Keys) -> Floats:
    """One number in [0, 1) for each key."""
    return np.asarray((keys >> 11) * 2.0**-53)


def normal(keys: Keys, count: int) -> NDArray[np.float32]:
    """`count` standard normal numbers for each key, shape (keys, count), by Box and Muller."""
    words = derive(keys, np.arange((count + 1) // 2)[:, None])
    high, low = (words >> 32).astype(np.uint32), words.astype(np.uint32)
    radius = np.sqrt(np.abs(2 * np.log((high.astype(np.float32) + 0.5) * 2.0**-32)))
    angle = low.astype(np.float32) * (2 * np.pi * 2.0**-32)
    pairs = np.concatenate([radius * np.cos(angle), radius * np.sin(angle)])
    return np.asarray(pairs[:count].T)
