"""The classical Hopfield network, as a yardstick for the associative memory."""

import torch
from torch import Tensor

MOST_SWEEPS = 30


def hopfield_recall(patterns: Tensor, cues: Tensor, seed: int = 0) -> Tensor:
    """Store `patterns` in Hebbian couplings, and return the state that each cue settles in (Hopfield, 1982).

    Neurons take the sign of their field, one at a time. Both arguments are rows of ±1.
    """
    couplings = (patterns.T @ patterns).fill_diagonal_(0)
    states = cues.clone()
    generator = torch.Generator().manual_seed(seed)
    for _ in range(MOST_SWEEPS):
        before = states.clone()
        for neuron in torch.randperm(len(couplings), generator=generator).tolist():
            field = states @ couplings[neuron]
            states[:, neuron] = torch.where(field == 0, states[:, neuron], field.sign())
        if torch.equal(states, before):
            break
    return states
