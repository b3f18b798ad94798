"""Which kernel a preset gets on the simulated GPU, and what happens when that kernel is faulty."""

import json
import re

import pytest
import torch

import nlm_lightning as nlm
from tests import launch_counts, simulated_cuda
from tests.harness import ROOT, normal, random_network
from tests.test_simulated_cuda import on_gpu

RECIPES = ("best", "fashion", "photos")
FEW_LAUNCHES = 50


def documented_counts():
    """Return the launches and synchronisations that the manual gives for each preset."""
    page = (ROOT / "docs" / "performance.md").read_text(encoding="utf-8")
    section = page.partition("## Work for a GPU")[2]
    counts = {}
    for names, launches, synchronisations in re.findall(r"^\| (`.*?) \|.*\| ([\d,]+) \| (\d+) \|$", section, re.M):
        for name in re.findall("`(.*?)`", names):
            counts[name] = (int(launches.replace(",", "")), int(synchronisations))
    return counts


def test_the_16_bit_presets_take_as_few_launches_as_documented():
    lines = on_gpu(launch_counts.print_counts, *RECIPES).splitlines()
    found = [json.loads(line) for line in lines if line.startswith("{")]
    assert [counts["neurons"] for counts in found] == [275, 314, 483]
    documented = documented_counts()
    for counts in found:
        assert counts["launches"] <= FEW_LAUNCHES, counts
        assert (counts["launches"], counts["synchronisations"]) == documented[counts["recipe"]]


def print_counts_as_with_many_chains(recipes):
    from nlm_lightning.core.kernels import gpu

    gpu.MANY_CHAINS = 8  # As if there were the preset's own.
    launch_counts.print_counts(recipes)


def test_default_and_the_papers_update_cost_what_is_documented():
    recipes = ("default", "paper", "paper dynamics.products=16-bit")
    lines = on_gpu(print_counts_as_with_many_chains, *recipes).splitlines()
    found = [json.loads(line) for line in lines if line.startswith("{")]
    documented = documented_counts()
    assert [(one["launches"], one["synchronisations"]) for one in found] == [documented[name] for name in recipes]


def launches_per_step(size, products):
    net = random_network(size, torch.float32).to("cuda")
    x = torch.zeros(2, size, device="cuda")
    nlm.langevin(net, x, 1)  # The self-check is not to be counted.
    totals = []
    for steps in (1, 2):
        simulated_cuda.counts.clear()
        with simulated_cuda.Launches():
            nlm.langevin(net, x, steps, products=products)
        totals.append(simulated_cuda.counts["launches"])
    return totals[1] - totals[0]


def check_limits(_):
    assert [launches_per_step(size, "32-bit") for size in (256, 257)] == [0, 3]
    assert [launches_per_step(size, "16-bit") for size in (512, 513)] == [0, 3]
    torch.cuda.get_device_capability = lambda _: (7, 5)
    assert [launches_per_step(size, "16-bit") for size in (256, 257)] == [0, 3]


def test_one_launch_takes_all_the_steps_up_to_the_limit_for_the_products_and_the_gpu():
    on_gpu(check_limits)


def sample_with_a_faulty_kernel(faults):
    """The fault shows only in 16 bits beyond 256 neurons, and must cost nothing but speed."""
    from nlm_lightning.core.kernels import gpu_whole

    sound_twin = gpu_whole.travel.twin

    def faulty_twin(x, *arguments, **options):
        sound_twin(x, *arguments, **options)
        if x.shape[1] > 256:
            if "raises" in faults:
                raise RuntimeError("out of resource: shared memory")
            x[:, 256:] = 0

    gpu_whole.travel.twin = faulty_twin
    net = random_network(275, torch.float32)
    x = normal(3, 275, dtype=torch.float32)
    with pytest.warns(UserWarning, match="slower plain path"):
        found = nlm.langevin(net.to("cuda"), x.cuda(), 3, products="16-bit")
    torch.testing.assert_close(found.cpu(), nlm.langevin(net, x, 3), atol=1e-4, rtol=0)


@pytest.mark.parametrize("fault", ["raises", "is wrong"])
def test_the_self_check_keeps_a_faulty_16_bit_kernel_from_larger_networks(fault):
    on_gpu(sample_with_a_faulty_kernel, fault)
