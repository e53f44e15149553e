"""Work on more than one machine, through Dask."""

import operator
import secrets
import time
from typing import Any, cast

import numpy as np

from ._answers import Theta, combine
from ._arrays import MatrixLike, as_typed, from_parts, to_vectors
from ._batches import ThetaBatch
from ._lattice import Lattice
from ._options import TIME_SPENT, numpy_seed


def distribute(
    client: Any, lattice: Lattice, center: MatrixLike = None, *, tasks: int | None = None, **arguments: Any
) -> Theta | ThetaBatch:
    """``lattice.theta(center, **arguments)``, spread over a `dask.distributed` client.

    An array of centers is cut into `tasks` pieces. One sum is run `tasks` times with different seeds and
    `samples` Monte Carlo samples each (a million by default), and the runs are pooled by `combine`. The
    default is four tasks for each of the cluster's threads. A task depends on its seed alone, so Dask
    can repeat the tasks of a worker that is lost, and the answer stays the same. The seed that is reported
    repeats the call, given the same `tasks`. `time_limit` is for the whole call, by the machines' clocks.
    """
    from dask.delayed import delayed

    count = 4 * max(sum(client.nthreads().values()), 1) if tasks is None else operator.index(tasks)
    if count < 1:
        raise ValueError(f"tasks must be positive, but it is {count}")
    allowed = {"allow_unresolved": bool(arguments.get("allow_unresolved"))}
    root = numpy_seed(arguments.pop("seed", None))
    root = secrets.randbits(53) if root is None else root
    seeds = np.random.SeedSequence(root).generate_state(count, np.uint64).tolist()
    arguments = {"threads": 1} | arguments | {"allow_unresolved": True}
    has_digits = arguments.get("digits") is not None
    center = as_typed(center) if has_digits else center
    centers, shape = (
        (None, ()) if center is None else to_vectors(center, "the center", lattice.ambient_dimension)
    )
    if centers is not None and shape:
        pieces = np.array_split(from_parts(centers.with_exact_decimals().parts()), count)
    elif has_digits:
        # A sum to many digits has no samples to share out.
        arguments |= allowed
        return cast(Theta, lattice.theta(center, seed=root, **arguments))
    else:
        pieces = [center] * count
        arguments.setdefault("samples", 1_000_000)
    # The lattice is a node of the graph and not scattered data, which a lost worker would take with it.
    shared = delayed(lattice, traverse=False)
    started = time.time()
    runs = zip(pieces, seeds, strict=True)
    parts = client.compute(
        [delayed(_theta)(shared, piece, seed, started, arguments) for piece, seed in runs], sync=True
    )
    answer: Theta | ThetaBatch
    if shape:
        answer = ThetaBatch._gathered([(part, np.arange(len(part))) for part in parts], shape)
    else:
        answer = combine(parts, allow_unresolved=True)
    return type(answer)(
        answer._fields | {"seed": root}, answer._text.replace(f"seed {answer.seed}", f"seed {root}")
    )._checked(allowed)


def _theta(lattice: Lattice, center: MatrixLike, seed: int, started: float, arguments: dict[str, Any]) -> Any:
    """One task. The time limit is the whole call's, so the time that the task has waited counts."""
    arguments = {**arguments, TIME_SPENT: time.time() - started}
    return lattice.theta(center, seed=seed, **arguments)
