"""Saves a chain between draws, and puts it back bit for bit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_alloc.core.chain import Chain
from pymc_alloc.core.target import new_target

#: What keeps its meaning between moves, besides the generator and the lists of members.
_OF_STATE = ("k", "slots", "prior_of", "counts", "stats", "marginals", "log_weights", "theta")
_OF_TARGET = ("pace", "log_k", "log_partition")
_OF_POSTERIOR = ("priors", "alphas")


def _arrays(chain: Chain) -> dict[str, np.ndarray]:
    arrays = {name: getattr(chain.state, name) for name in _OF_STATE}
    arrays |= {name: getattr(chain.target, name) for name in _OF_TARGET}
    data = chain.target.data
    first = (
        0
        if chain.posterior.gaps.rows.size or chain.posterior.varies
        else data.shape[1] - chain.posterior.working
    )
    selection = chain.target.selection
    arrays["selection"] = chain.target.priors[:, selection.begin : selection.end]
    return arrays | {
        "pooled": chain.state.pooled_marginals,
        "rng": chain.state.rng.words,
        "working": data[:, first:],
    }


def _members(chain: Chain) -> list[np.ndarray]:
    state = chain.state
    return [state.members[slot, : state.counts[slot]] for slot in state.slots[: state.k[0]]]


def snapshot(chain: Chain) -> dict[str, np.ndarray]:
    """Return copies of all that the chain's later draws depend on."""
    arrays = _arrays(chain) | {name: getattr(chain.posterior, name) for name in _OF_POSTERIOR}
    copies = {name: values.copy() for name, values in arrays.items()}
    return copies | {"members": np.concatenate(_members(chain))}


def restore(chain: Chain, saved: Mapping[str, np.ndarray]) -> None:
    """Move a chain on the same data to a `snapshot`."""
    hyperparameters: dict[str, Any] = {name: saved[name].copy() for name in _OF_POSTERIOR}
    chain.posterior = chain.posterior._replace(**hyperparameters)
    chain.target = new_target(chain.posterior)
    for name, values in _arrays(chain).items():
        values[...] = saved[name]
    lists = _members(chain)
    pieces = np.split(saved["members"], np.cumsum([members.size for members in lists])[:-1])
    for members, piece in zip(lists, pieces, strict=True):
        members[:] = piece
