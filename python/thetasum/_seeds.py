"""Seeds from NumPy's generators.

With no generator given, draws follow NumPy's global one, as in SciPy. A forked worker inherits its
state, so every process mixes in bits of its own, until `numpy.random.seed` is called in it.
"""

import os
import secrets
from typing import Any

import numpy as np

from ._options import numpy_seed

Source = np.random.Generator | np.random.RandomState
RandomState = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None

_process_bits = secrets.randbits(64)


def _global_bits() -> Any:
    return np.random.mtrand._rand._bit_generator


def _is_seeded() -> bool:
    """`numpy.random.seed` drops the seed sequence that the default generator was made from."""
    return not isinstance(_global_bits(), np.random.MT19937) or _global_bits()._seed_seq is None


def _after_fork() -> None:
    global _process_bits
    _process_bits = secrets.randbits(64)
    if (
        isinstance(_global_bits(), np.random.MT19937)
        and _is_seeded()
        and hasattr(np.random, "set_bit_generator")
    ):
        # The same stream goes on, in a generator that has not been seeded in this process.
        state = np.random.get_state()
        np.random.set_bit_generator(np.random.MT19937())
        np.random.set_state(state)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def source(random_state: RandomState) -> Source:
    if isinstance(random_state, np.random.RandomState):
        return random_state
    return np.random.default_rng(_global_bits() if random_state is None else numpy_seed(random_state))


def next_seed(own: Source | None) -> int:
    seed = int.from_bytes((np.random if own is None else own).bytes(8), "little")
    return seed if own is not None or _is_seeded() else seed ^ _process_bits
