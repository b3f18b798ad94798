"""How long chains take to forget: the autocorrelation ρ(t), its time t_R, ESS and split R-hat."""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from nlm_lightning.analysis.subsets import fixed_order
from nlm_lightning.core.dynamics import Chains, Dynamics
from nlm_lightning.core.network import Network
from nlm_lightning.core.noise import Noise
from nlm_lightning.core.sampling import Tick, advance

GROUPS = 32
RECORDS = 400
DECAYED = 0.05
# With more visible neurons than the first number, only a random few are recorded.
MOST_NEURONS = 4096
CHOSEN_NEURONS = 256


@dataclass(frozen=True)
class Mixing:
    """Times are in steps. If ρ has not decayed, `time` is a lower bound and has no `stderr`.

    `rho_within` and `time_within` measure each group about its own long-run mean, as the paper does
    with its one group. They agree with `rho` and `time` once chains mix, and are blind to chains that never meet.
    `neurons_followed` is set if only that many of the neurons were, so that `r_hat` is the worst of those.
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
    neurons_followed: int | None = None

    def caveat(self) -> str:
        """Return a sentence, with a space before it, if only some of the neurons were followed."""
        if self.neurons_followed is None:
            return ""
        return f" Only {self.neurons_followed:,} neurons, chosen at random, were followed."

    def describe(self) -> str:
        """Put the relaxation time into words."""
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
    """Measure how fast `chains` forget, by following them through `steps`. They must be past their transient.

    m_i(t) is the mean rate of a group of chains, and m̄_i its mean over all groups and times. At
    equilibrium every group has the paper's ρ, so their scatter gives its uncertainty, and chains
    that are stuck in different places show as a ρ that does not decay.
    """
    if len(chains.x) < 2 or len(steps) < 8:
        raise ValueError("mixing needs at least 2 chains and 8 steps")
    groups = min(GROUPS, len(chains.x))
    spacing = max(1, len(steps) // RECORDS)
    grouped_chains = len(chains.x) // groups * groups
    free = torch.arange(net.visible, device=chains.x.device)
    if clamped is not None:
        free = free[~clamped[: net.visible]]
    followed = free[fixed_order(len(free))[: followed_count(len(free))].sort().values.to(free.device)]
    means = []
    singles = []
    for start in range(0, len(steps) - spacing + 1, spacing):
        advance(net, chains, dynamics, noise, steps[start : start + spacing], clamped, tick)
        rates = net.activation.rate(chains.x[:grouped_chains, : net.visible])
        if len(followed) < net.visible:
            rates = rates[:, followed]
        means.append(rates.unflatten(0, (-1, groups)).mean(0).cpu())
        singles.append(rates[:groups].to("cpu", copy=True))
    measured = summarise(torch.stack(means), torch.stack(singles), spacing)
    return measured if len(followed) == len(free) else replace(measured, neurons_followed=len(followed))


def followed_count(neurons: int) -> int:
    """Return how many of that many free, visible neurons are recorded."""
    return neurons if neurons <= MOST_NEURONS else CHOSEN_NEURONS


def summarise(means: Tensor, singles: Tensor, spacing: int) -> Mixing:
    """Measure mixing from traces of group means and of single chains, each of shape (records, groups, neurons)."""
    covariance = _autocovariance(means - means.mean((0, 1))).mean(2).double()
    rho = _normalised(covariance.sum(1))
    time, is_lower_bound = _relaxation_time(rho)
    rho_within = _normalised(_autocovariance(means - means.mean(0)).mean((1, 2)).double())
    time_within, _ = _relaxation_time(rho_within)
    return Mixing(
        lags=[lag * spacing for lag in range(len(rho))],
        rho=rho.tolist(),
        time=time * spacing,
        stderr=None if is_lower_bound else _jackknife_stderr(covariance) * spacing,
        is_lower_bound=is_lower_bound,
        effective_samples=float(effective_sample_size(singles).median()),
        r_hat=float(split_r_hat(singles).max()),
        rho_within=rho_within.tolist(),
        time_within=time_within * spacing,
    )


def _jackknife_stderr(covariance: Tensor) -> float:
    """Return the relaxation time's standard error, by leaving out each group's column of `covariance` in turn."""
    total = covariance.sum(1)
    times = []
    for left_out in covariance.T:
        time, _ = _relaxation_time(_normalised(total - left_out))
        times.append(time)
    return float(torch.tensor(times).std(correction=0)) * (len(times) - 1) ** 0.5


def split_r_hat(traces: Tensor) -> Tensor:
    """Return each neuron's R-hat over half chains (Gelman et al.). Above about 1.05, chains disagree."""
    half = len(traces) // 2
    halves = torch.cat([traces[:half], traces[half : 2 * half]], dim=1)
    within = halves.var(0).mean(0)
    between = halves.mean(0).var(0)
    return ((half - 1) / half + between / within.clamp(min=1e-12)).sqrt()


def effective_sample_size(traces: Tensor) -> Tensor:
    """Return how many independent draws each neuron's traces are worth, by Geyer's positive sequence."""
    rho = _normalised(_autocovariance(traces - traces.mean((0, 1))).mean(1))
    pairs = rho[: len(rho) // 2 * 2].unflatten(0, (-1, 2)).sum(1)
    is_still_positive = (pairs > 0).cumprod(0)
    correlation_time = 2 * (pairs * is_still_positive).sum(0) - 1
    return traces.shape[0] * traces.shape[1] / correlation_time.clamp(min=1)


def _autocovariance(deviations: Tensor) -> Tensor:
    """Return the autocovariance along the first axis, averaged over every time origin, up to half the trace."""
    records = len(deviations)
    lags = records // 2
    origins = torch.arange(records, records - lags, -1)[:, None]
    covariances = []
    for trace in deviations.unbind(1):
        power = torch.fft.rfft(trace, n=2 * records, dim=0).abs().square()
        covariances.append(torch.fft.irfft(power, dim=0)[:lags] / origins)
    return torch.stack(covariances, dim=1)


def _normalised(covariance: Tensor) -> Tensor:
    """Return ρ. For a trace that never moves it is 1, since that trace has never forgotten anything."""
    return torch.where(covariance[0] > 0, covariance / covariance[0], 1.0)


def _relaxation_time(rho: Tensor) -> tuple[float, bool]:
    """Return the area under ρ, and whether that is only a lower bound because ρ has not decayed.

    The area is t_R for exp(−t/t_R), and also counts a slow tail after a fast drop.
    """
    below = (rho < DECAYED).nonzero()
    if not len(below):
        return float(torch.trapezoid(rho)), True
    end = int(below[0])
    return float(torch.trapezoid(rho[: end + 1]) / (1 - rho[end])), False
