"""How long chains take to forget: the autocorrelation ρ(t), its time t_R, ESS and split R-hat."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import Tick, advance

GROUPS = 32
RECORDS = 400
DECAYED = 0.05


@dataclass(frozen=True)
class Mixing:
    """Times are in steps. If ρ has not decayed, `time` is a lower bound and has no `stderr`.

    `rho_within` and `time_within` measure each group about its own long-run mean, as the paper does
    with its one group. They agree with `rho` and `time` once chains mix, and are blind to chains that never meet.
    """

    lags: list[int]
    rho: list[float]
    time: float
    stderr: float | None
    is_lower_bound: bool
    effective_samples: float
    r_hat: float
    rho_within: list[float]
    time_within: float
    exchange_rates: list[float] = field(default_factory=list)

    def describe(self) -> str:
        if self.is_lower_bound:
            return f"more than {self.time:,.0f} steps (ρ has not decayed after {self.lags[-1]:,})"
        return f"{self.time:,.1f} ± {self.stderr:,.1f} steps"


def measure_mixing(
    net: Network,
    chains: Chains,
    dynamics: Dynamics,
    noise: Noise,
    steps: range,
    clamped: Tensor | None = None,
    tick: Tick | None = None,
) -> Mixing:
    """Follow `chains`, which are past their transient, through `steps`.

    m_i(t) is the mean rate of a group of chains, and m̄_i its mean over all groups and times. At
    equilibrium every group has the paper's ρ, so their scatter gives its uncertainty, and chains
    that are stuck in different places show as a ρ that does not decay.
    """
    if len(chains.x) < 2 or len(steps) < 8:
        raise ValueError("mixing needs at least 2 chains and 8 steps")
    groups = min(GROUPS, len(chains.x))
    spacing = max(1, len(steps) // RECORDS)
    means, singles = [], []
    for start in range(0, len(steps) - spacing + 1, spacing):
        advance(net, chains, dynamics, noise, steps[start : start + spacing], clamped, tick)
        rates = torch.tanh(chains.x[: len(chains.x) // groups * groups, : net.visible])
        if clamped is not None:
            rates = rates[:, ~clamped[: net.visible]]
        means.append(rates.unflatten(0, (-1, groups)).mean(0).cpu())
        singles.append(rates[:groups].to("cpu", copy=True))
    return summarise(torch.stack(means), torch.stack(singles), spacing)


def summarise(means: Tensor, singles: Tensor, spacing: int) -> Mixing:
    """From traces of shape (records, groups, neurons): of group means, and of single chains."""
    covariance = _autocovariance(means - means.mean((0, 1))).mean(2).double()
    total, groups = covariance.sum(1), covariance.shape[1]
    rho = _normalised(total)
    time, is_lower_bound = _relaxation_time(rho)
    left_out = torch.tensor([_relaxation_time(_normalised(total - own))[0] for own in covariance.T])
    jackknife = float(left_out.std(correction=0)) * (groups - 1) ** 0.5
    within = _normalised(_autocovariance(means - means.mean(0)).mean((1, 2)).double())
    return Mixing(
        lags=[lag * spacing for lag in range(len(rho))],
        rho=rho.tolist(),
        time=time * spacing,
        stderr=None if is_lower_bound else jackknife * spacing,
        is_lower_bound=is_lower_bound,
        effective_samples=float(effective_sample_size(singles).median()),
        r_hat=float(split_r_hat(singles).max()),
        rho_within=within.tolist(),
        time_within=_relaxation_time(within)[0] * spacing,
    )


def split_r_hat(traces: Tensor) -> Tensor:
    """Each neuron's R-hat over half chains (Gelman et al.). Above about 1.05, chains disagree."""
    half = len(traces) // 2
    halves = torch.cat([traces[:half], traces[half : 2 * half]], dim=1)
    within, between = halves.var(0).mean(0), halves.mean(0).var(0)
    return ((half - 1) / half + between / within.clamp(min=1e-12)).sqrt()


def effective_sample_size(traces: Tensor) -> Tensor:
    """How many independent draws each neuron's traces are worth, by Geyer's positive sequence."""
    rho = _normalised(_autocovariance(traces - traces.mean((0, 1))).mean(1))
    pairs = rho[: len(rho) // 2 * 2].unflatten(0, (-1, 2)).sum(1)
    correlation_time = 2 * (pairs * (pairs > 0).cumprod(0)).sum(0) - 1
    return traces.shape[0] * traces.shape[1] / correlation_time.clamp(min=1)


def _autocovariance(deviations: Tensor) -> Tensor:
    """Along the first axis, averaged over every time origin, for lags up to half the trace."""
    records = len(deviations)
    origins = torch.arange(records, records - records // 2, -1)[:, None]
    spectra = (torch.fft.rfft(trace, n=2 * records, dim=0).abs().square() for trace in deviations.unbind(1))
    return torch.stack([torch.fft.irfft(power, dim=0)[: records // 2] / origins for power in spectra], dim=1)


def _normalised(covariance: Tensor) -> Tensor:
    """A trace that never moves has never forgotten anything."""
    return torch.where(covariance[0] > 0, covariance / covariance[0], 1.0)


def _relaxation_time(rho: Tensor) -> tuple[float, bool]:
    """The area under ρ, which is t_R for exp(−t/t_R) and also counts a slow tail after a fast drop."""
    below = (rho < DECAYED).nonzero()
    if not len(below):
        return float(torch.trapezoid(rho)), True
    end = int(below[0])
    return float(torch.trapezoid(rho[: end + 1]) / (1 - rho[end])), False
