"""Every verb and every kind of network, on a simulated GPU."""

import json
import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

import nlm_lightning as nlm
from nlm_lightning import load
from nlm_lightning.bench import sampling as sampling_bench
from nlm_lightning.cli.main import VERBS
from nlm_lightning.jobs.folder import stop_vote
from nlm_lightning.jobs.sweeps import worker
from nlm_lightning.plots import style
from tests import simulated_cuda
from tests.harness import STUDIES_OF_PICTURES, TINY, Job, normal, run_main, succeed, team
from tests.in_time.made_up import autoregression, wired_spikes
from tests.jobs.test_distributed import assert_same_up_to_rounding, stop_at_update_7
from tests.jobs.test_sweeps import start_forked
from tests.ordered import customers
from tests.training import habits

pytest.importorskip("triton")
ON_GPU = ("trainer.accelerator=cuda", "trainer.devices=[1]")
AVERAGE = "train.settle_steps=1 train.spacing=2 train.protocol="
NETWORKS = {
    "convolutions": "autoencoder.channels=2 dynamics.replicas=2 train.renew_every=1 train.settle_steps=2",
    "bottleneck": "autoencoder.latents=0 network.bottleneck=3 sample.field_gain=1.5 network.radius=4",
    "dale": "network.inhibitory=0.2 network.density=0.7 network.layers=2 train.optimizer=sgd",
    "euler": "dynamics.integrator=euler dynamics.dt=0.001 dynamics.masses=false train.protocol=rdm",
    "stale": "dynamics.integrator=euler dynamics.dt=0.01 dynamics.stale_field=true train.warmup_steps=2",
    "mala": "dynamics.integrator=mala dynamics.dt=0.01 trainer.precision=64",
    "time-average": f"{AVERAGE}time-average network.activation=sigmoid",
    "exponential-average": f"{AVERAGE}exponential-average",
    "memory": "train.protocol=memory dynamics.temperature=0 network.learn_precision=false",
    "sparse": "autoencoder.latents=0 network.radius=2 network.synapses=sparse",
    "shared": "autoencoder.latents=0 network.radius=2 network.synapses=shared network.stride=2 network.hidden=16",
    "pictures": "--config pure autoencoder.latents=0 network.outline=2",
    "denoising": "--config denoising autoencoder.latents=0 network.hidden=0 network.channels=2 network.labels=true",
    "table": "data.path=rows.npy data.resize=null data.size=30 network.ordered=false",
}


def on_gpu(target, *words):
    return succeed([Job(*words, prepare=simulated_cuda.install, target=target)])[0].err


def run_all(commands):
    for command in commands:
        assert run_main(command.split()) == 0, command


def mistakes(_):
    x = torch.ones(3, device="cuda")
    assert (x.device, x[1:].is_cuda, x.cpu().is_cuda) == (torch.device("cuda", 0), True, False)
    for mistake in (lambda: x + torch.ones(3), lambda: x + x.to("cuda:1"), lambda: torch.ones(3)[x > 0], x.numpy):
        with pytest.raises((RuntimeError, TypeError)):
            mistake()
    simulated_cuda.counts.clear()
    with simulated_cuda.Launches():
        float((2 * x[:2]).sum()), torch.ones(3).sum()
    assert simulated_cuda.counts == {"launches": 2, "synchronisations": 1}


def test_the_simulation_refuses_what_cuda_refuses_and_counts():
    on_gpu(mistakes)


@pytest.mark.parametrize("kind", NETWORKS)
def test_each_kind_of_network_learns_as_on_the_cpu(nlm, few_trees, kind):
    """The GPU takes its fast path, and ends with the CPU's weights and chains up to rounding."""
    rows = normal(40, 3)
    np.save("rows.npy", rows.where(rows < 1.5, torch.nan).numpy())
    words = ("fit", *TINY, "train.updates=5", "sample.steps=8", *NETWORKS[kind].split())
    nlm(*words, "out=cpu")
    shutil.rmtree("cache", ignore_errors=True)  # So that the autoencoder trains on the GPU too.
    said = on_gpu(run_all, " ".join([*words, *ON_GPU, "out=gpu"]), "evaluate gpu --filling --n 3 --device cuda:1")
    assert "Running on 1 × Simulated GPU (cuda:1)" in said and "slower plain path" not in said
    assert_same_up_to_rounding("cpu", "gpu")


def test_an_ordered_network_learns_samples_and_fills_as_on_the_cpu(few_trees):
    """The same commands give the same weights, samples and filled cells on both devices."""
    customers(60).assign(spend=lambda rows: rows.spend.mask(rows.index % 5 == 0)).to_csv("rows.csv", index=False)
    customers(3).assign(seats=[1, None, 2]).to_csv("gaps.csv", index=False)
    words = "fit data.path=rows.csv train.updates=5 network.hidden=4"
    verbs = [
        "sample {0} --n 20 --given renews=true --out {0}.npy",
        "restore {0} rows.csv --draws 2 --out filled-{0}.npy",
        "score {0} gaps.csv --out scores-{0}.csv",
    ]
    run_all([f"{words} trainer.accelerator=cpu out=cpu", *(verb.format("cpu") + " --device cpu" for verb in verbs)])
    on_the_gpu = [verb.format("gpu") for verb in [*verbs, "analyze {0} likelihood", "evaluate {0} --json"]]
    said = on_gpu(run_all_briefly, f"{words} {' '.join(ON_GPU)} out=gpu", *on_the_gpu)
    assert "Running on 1 × Simulated GPU (cuda:1)" in said
    assert_same_up_to_rounding("cpu", "gpu")
    assert np.allclose(np.load("cpu.npy"), np.load("gpu.npy"), atol=0.1)
    assert np.allclose(np.load("filled-cpu.npy"), np.load("filled-gpu.npy"), atol=1)


@pytest.mark.parametrize("preset", ["recording", "recording-recurrent"])
def test_a_recording_is_learned_run_and_judged_as_on_the_cpu(preset):
    """It has a stimulus. The spikes are counts, with up to two in a bin."""
    spikes = wired_spikes(10, 12) + wired_spikes(10, 12, seed=1)
    trials = spikes if preset == "recording" else autoregression(122)[2:].reshape(10, 12, 3)
    np.save("trials.npy", trials)
    np.save("few.npy", trials[:2, :4])
    np.save("flashes.npy", normal(1, 12, 1).numpy())
    words = f"fit --config {preset} data.path=trials.npy data.time_axis=1 data.neuron_axis=2 data.inputs=flashes.npy"
    words += " network.hidden=4 network.history=3 train.updates=4 train.batch_size=16 train.chains=6 sample.steps=3"
    verbs = [
        "sample {0} --n 2 --bins 5 --start few.npy --out {0}.npy",
        "restore {0} few.npy --neurons 1 --draws 2 --out filled-{0}.npy",
    ]
    run_all([f"{words} trainer.accelerator=cpu out=cpu", *(verb.format("cpu") + " --device cpu" for verb in verbs)])
    on_the_gpu = [verb.format("gpu") for verb in [*verbs, "analyze {0} couplings", "evaluate {0} --n 2"]]
    said = on_gpu(run_all_briefly, f"{words} {' '.join(ON_GPU)} out=gpu", *on_the_gpu)
    assert "Running on 1 × Simulated GPU (cuda:1)" in said and "slower plain path" not in said
    assert_same_up_to_rounding("cpu", "gpu")
    for name in ("{}.npy", "filled-{}.npy"):
        assert np.allclose(np.load(name.format("gpu")), np.load(name.format("cpu")), atol=1e-3), name
    couplings = json.loads(Path("gpu/analysis/couplings.json").read_text())["couplings"]
    assert np.allclose(couplings, nlm.analyze("cpu", "couplings").data["couplings"], atol=1e-3)


def test_two_gpus_stop_and_resume_on_the_cpu(nlm):
    """The run ends where one that never left the CPU does."""
    jobs = team(2, "fit", *TINY, "trainer.accelerator=auto", "train.steps=50", "out=run", prepare=install_and_stop)
    first, second = (job.finish() for job in jobs)
    assert (first.code, second.code) == (143, 143), first.err + second.err
    assert "2 × Simulated GPU (cuda:0,1): 2 processes on 1 node, over nccl" in first.err
    assert "saved at update 10" in first.err
    for out in ("run", "cpu"):
        nlm("fit", *TINY, "train.steps=50", f"out={out}")
    assert_same_up_to_rounding("cpu", "run")


def install_and_stop():
    simulated_cuda.install()
    stop_vote.SECONDS_OF_A_LONG_UPDATE = math.inf
    stop_at_update_7()


def run_all_briefly(commands):
    """The benchmark's thousands of steps put no tensor anywhere that its first few do not."""
    sampling_bench.BURN_IN = 20
    sampling_bench.RECORDS = 3
    sampling_bench.DISCARDED_RECORDS = 1
    style.save = lambda figure, path: None  # The figure has all its tensors by then.
    run_all(commands)


def test_every_verb(nlm, tiny_run):
    """None mixes devices, and sampling, filling, denoising and exporting give what they give on the CPU."""
    np.save("mask.npy", np.arange(64).reshape(8, 8) > 31)
    commands = [
        f"fit {' '.join(TINY + ON_GPU)} out=run",
        *(f"sample run --n 4 --label 3 --out gpu.{suffix}" for suffix in ("npy", "gif")),
        "restore run gpu.npy --mask mask.npy --draws 2 --steps 4 --out gpu-filled.npy",
        "restore run gpu.npy --out gpu-denoised.npy",
        "score run gpu.npy --out gpu.csv",
        "inspect gpu.npy",
        "evaluate run --n 8",
        *(f"analyze run {study} --n 2 --steps 8" for study in STUDIES_OF_PICTURES),
        "compare run --out comparison",
        "report run",
        "export run --out matrices",
        "import matrices/J.npy --out imported",
        "reproduce fig10 fig11 --scale toy",
        "capacity --patterns 2 --side 8 train.updates=3 sample.steps=5",
        "bench bias --run run",
        "doctor trainer.devices=1",
        "presets",
    ]
    # The first two touch no tensor, and a sweep has the next test.
    assert set(VERBS) - {command.split()[0] for command in commands} == {"sync", "dashboard", "sweep"}
    said = on_gpu(run_all_briefly, *commands)
    assert said.count("uses the Triton kernel; the fused step agrees") == 2
    nlm("sample", tiny_run, "--n", 4, "--label", 3, "--out", "cpu.npy")
    nlm("restore", tiny_run, "gpu.npy", "--mask", "mask.npy", "--draws", 2, "--steps", 4, "--out", "cpu-filled.npy")
    nlm("restore", tiny_run, "gpu.npy", "--out", "cpu-denoised.npy")
    nlm("score", tiny_run, "gpu.npy", "--out", "cpu.csv")
    scores = {name: np.loadtxt(f"{name}.csv", delimiter=",", skiprows=1) for name in ("cpu", "gpu")}
    assert np.allclose(scores["cpu"], scores["gpu"], atol=0.01)
    for name in ("{}.npy", "{}-filled.npy", "{}-denoised.npy"):
        assert np.allclose(np.load(name.format("gpu")), np.load(name.format("cpu")), atol=1e-3), name
    assert np.allclose(np.load("matrices/J.npy"), load(tiny_run).network.J, atol=5e-4)


def test_a_sweeps_trial_is_trained_and_evaluated_on_its_gpu(nlm, tiny_run, monkeypatch):
    monkeypatch.setattr(worker, "start_process", partial(start_forked, prepare=simulated_cuda.install))
    nlm("sweep", *TINY, "trainer.accelerator=auto", "trainer.devices=1", "out=grid")
    (trial,) = Path("grid").glob("*/")
    assert "Running on 1 × Simulated GPU" in (trial / "log.txt").read_text()
    assert list(trial.glob("analysis/evaluation*.json"))
    assert_same_up_to_rounding(tiny_run, trial)


def fit_twice(**placement):
    machine = habits.machine(4)
    data = habits.latents()
    trainer = habits.trainer(nlm.AAIMonitor(2, 4), val_check_interval=2, **placement)
    for _ in range(2):
        trainer.fit(machine, data)
    return trainer, machine, data


def own_trainer(_):
    """Use each of the Trainer's methods on the GPU, and restore from tensors that are there already."""
    trainer, machine, data = fit_twice(accelerator="cuda", devices=[1])
    trainer.test(machine, data)
    trainer.predict(machine)
    trainer.save_checkpoint("a.ckpt")
    model = nlm.LangevinMachine.load_from_checkpoint("a.ckpt").model.to("cuda")
    images = model.sample(2).cuda()
    mask = torch.ones(6, 6, device="cuda").triu() > 0
    assert torch.equal(nlm.restore(model, images, mask, draws=1, steps=2).best[:, 5, 0], images[:, 5, 0].cpu())


def test_in_ones_own_trainer():
    on_gpu(own_trainer)
    _, on_cpu, _ = fit_twice()
    habits.assert_same_network(load("a.ckpt"), on_cpu, atol=5e-4)
