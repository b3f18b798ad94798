"""The small classifier for a data set. It takes seconds to train and is always the same, so it is cached."""

import contextlib
import hashlib

import torch

from nlm_lightning import files
from nlm_lightning.analysis import classifier
from nlm_lightning.analysis.classifier import Classifier, train_classifier
from nlm_lightning.errors import UserError
from nlm_lightning.readers.examples import Examples
from nlm_lightning.tensor_files import read_tensors, write_tensors


def judge_for(train: Examples) -> Classifier:
    """A classifier of these images, from the cache or newly trained."""
    if train.labels is None:
        raise UserError("The small classifier needs images with labels. Give a folder for each class.")
    recipe = (train.fingerprint, classifier.RECIPE)
    digest = hashlib.sha256(repr(recipe).encode()).hexdigest()[:24]
    path = files.cache_folder() / f"classifier-{digest}.safetensors"
    with contextlib.suppress(UserError, RuntimeError), torch.random.fork_rng(devices=[]):
        judge = Classifier(tuple(train.values.shape[1:]), len(train.classes))
        tensors, _ = read_tensors(path)
        judge.load_state_dict(tensors)
        return judge
    judge = train_classifier(train.values, train.labels, len(train.classes))
    with contextlib.suppress(UserError):  # The cache only saves time, and many containers have no home.
        write_tensors(path, judge.state_dict(), {})
    return judge
