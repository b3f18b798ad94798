"""Recordings whose laws are known."""

import numpy as np


def wired_spikes(trials=20, bins=500, seed=0):
    """Neuron 0 excites 1 at lag 1, and inhibits 2 at lag 2. Neurons 3 and 4 fire together, from a shared cause."""
    random = np.random.default_rng(seed)
    spikes = np.zeros((trials, bins + 2, 5), np.uint8)
    for t in range(2, bins + 2):
        logits = np.full((trials, 5), -2.0)
        logits[:, 1] += 2.0 * spikes[:, t - 1, 0]
        logits[:, 2] += 1 - 2.0 * spikes[:, t - 2, 0]
        logits[:, 3:] = np.where(random.random((trials, 1)) < 0.2, 1.5, -3.5)
        spikes[:, t] = random.random((trials, 5)) < 1 / (1 + np.exp(-logits))
    return spikes[:, 2:]


# An autoregressive process: y(t) = A₁ y(t − 1) + A₂ y(t − 2) + noise, where the noise of two channels is correlated.
LAGGED = np.array([[[1.2, 0, 0], [0.3, 0.5, 0], [0, -0.4, 0.6]], [[-0.4, 0, 0], [0, 0, 0], [0.3, 0, 0]]])
NOISE = np.array([[1.0, 0.6, 0], [0.6, 1, 0], [0, 0, 0.25]])


def autoregression(bins, seed=0):
    noise = np.random.default_rng(seed).multivariate_normal(np.zeros(3), NOISE, bins)
    y = np.zeros((bins, 3))
    for t in range(2, bins):
        y[t] = LAGGED[0] @ y[t - 1] + LAGGED[1] @ y[t - 2] + noise[t]
    return y


def least_squares(trials):
    """The matrices and the noise of the AR(2) process that fits (trials, bins, channels) best."""
    channels = trials.shape[2]
    trials = trials - trials.mean((0, 1))
    past = np.concatenate([trials[:, 1:-1], trials[:, :-2]], 2).reshape(-1, 2 * channels)
    now = trials[:, 2:].reshape(-1, channels)
    weights = np.linalg.lstsq(past, now, rcond=None)[0]
    return weights.reshape(2, channels, channels).transpose(0, 2, 1), np.cov((now - past @ weights).T)
