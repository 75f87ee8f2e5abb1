"""Saves a chain between draws, and puts it back bit for bit."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_alloc.core.target import new_target

if TYPE_CHECKING:
    from pymc_alloc.core.chain import Chain

#: What keeps its meaning between moves, besides the generator and the lists of members.
_OF_STATE = ("k", "slots", "prior_of", "counts", "stats", "marginals", "log_weights", "theta")
_OF_TARGET = ("pace", "log_k", "log_partition")
_OF_PACKED = ("priors", "alphas", "label_values")


def _arrays(chain: "Chain") -> dict[str, np.ndarray]:
    arrays = {name: getattr(chain.state, name) for name in _OF_STATE}
    arrays |= {name: getattr(chain.target, name) for name in _OF_TARGET}
    working, arrays["selection"] = chain.sampled_values()
    arrays |= {f"labelling_{i}": own for i, own in enumerate(chain.target.label_prior.kept())}
    return arrays | {
        "pooled": chain.state.pooled_marginals,
        "copies": chain.state.walk.copies,
        "rng": chain.state.rng.words,
        "working": working,
    }


def _members(chain: "Chain") -> list[np.ndarray]:
    state = chain.state
    if chain.packed.is_counted:
        return [state.labels]
    return [state.members[slot, : state.counts[slot]] for slot in state.slots[: state.k[0]]]


def snapshot(chain: "Chain") -> dict[str, np.ndarray]:
    """Return copies of all that the chain's later draws depend on."""
    arrays = _arrays(chain) | {name: getattr(chain.packed, name) for name in _OF_PACKED}
    copies = {name: values.copy() for name, values in arrays.items()}
    return copies | {"members": np.concatenate(_members(chain))}


def restore(chain: "Chain", saved: Mapping[str, np.ndarray]) -> None:
    """Move a chain on the same data to a `snapshot`."""
    hyperparameters: dict[str, Any] = {name: saved[name].copy() for name in _OF_PACKED}
    chain.packed = chain.packed._replace(**hyperparameters)
    chain.target = new_target(chain.packed)
    for name, values in _arrays(chain).items():
        values[...] = saved[name]
    chain.restate_factors()
    lists = _members(chain)
    pieces = np.split(saved["members"], np.cumsum([members.size for members in lists])[:-1])
    for members, piece in zip(lists, pieces, strict=True):
        members[:] = piece
