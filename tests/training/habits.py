"""What a user's script would start with."""

import lightning
import torch

import nlm_lightning as nlm
from tests.harness import digits

QUIET = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False, "enable_model_summary": False}


def machine(updates=12, **settings):
    small = {
        "network.hidden": 6,
        "dynamics.friction": 0.5,  # With less, chaos makes far more of rounding than the comparisons allow.
        "train.chains": 7,
        "sample.steps": 20,
        "monitor.samples": 16,
        "train.updates": updates,
        "train.learning_rate": 3e-3,
    }
    return nlm.LangevinMachine(nlm.configure(overrides=small | settings))


def pixels(count=200, **options):
    images, labels = digits(count)
    return nlm.ArrayDataModule(images, labels % 2, {"resize": 6}, **{"batch_size": 10, "labels": True, **options})


def latents(**options):
    return nlm.LatentDataModule(pixels(**options), nlm.AutoencoderConfig(latents=4, width=8, updates=5, whiten=True))


def trainer(*callbacks, **options):
    saves = any(isinstance(one, lightning.pytorch.callbacks.Checkpoint) for one in callbacks)
    usual = {**QUIET, "accelerator": "cpu", "max_epochs": -1, "enable_checkpointing": saves}
    return lightning.Trainer(callbacks=list(callbacks), **usual | options)


def trained(updates=12, data=None, **settings):
    trainer().fit(one := machine(updates, **settings), data or latents())
    return one


def assert_same_network(one, other, atol=0):
    for name in ("J", "b", "precision"):
        torch.testing.assert_close(getattr(one.network, name), getattr(other.network, name), rtol=0, atol=atol)
