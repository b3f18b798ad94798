"""A small classifier, trained on the spot. It is a measuring instrument, and no model ever sees it."""

import itertools
import math
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.optim.adam import adam

from nlm_lightning.core.products import Linear
from nlm_lightning.ram import rows_at_once

FEATURES = 64
UPDATES = 1000
LEAST_UPDATES = 100
BATCH_SIZE = 64
LEARNING_RATE = 3e-3
COARSEST_SIDE = 8
# Names a cached classifier. Raise the first number with any other change to this file's result.
RECIPE = (1, FEATURES, UPDATES, LEAST_UPDATES, BATCH_SIZE, LEARNING_RATE, COARSEST_SIDE)
ADAM: dict[str, Any] = {
    "beta1": 0.9,
    "beta2": 0.999,
    "eps": 1e-8,
    "weight_decay": 0,
    "amsgrad": False,
    "maximize": False,
}


class Classifier(nn.Module):
    """Convolutions that each halve the image, then `FEATURES` features, then a score for each class."""

    def __init__(self, shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        halvings = max(1, math.ceil(math.log2(max(shape[:2]) / COARSEST_SIDE)))
        channels = [math.prod(shape[2:]), 16, *[32] * (halvings - 1)]
        self.body = nn.Sequential()
        for before, after in itertools.pairwise(channels):
            self.body.extend([nn.Conv2d(before, after, 5, stride=2, padding=2), nn.ReLU(inplace=True)])
        self.head = nn.Sequential(nn.ReLU(), nn.Linear(FEATURES, classes))
        places = math.ceil(shape[0] / 2**halvings) * math.ceil(shape[1] / 2**halvings)
        self.neck = Linear(channels[-1] * places, FEATURES)
        # Channels come last, where convolutions are fastest. The starting weights are drawn with channels first.
        channels_first = self.neck.weight.data.unflatten(1, (-1, places))
        self.neck.weight.data = channels_first.mT.flatten(1)
        self.body.to(memory_format=torch.channels_last)

    def forward(self, images: Tensor) -> Tensor:
        """Return the features of a batch of images, which are grey or have their colours last."""
        with_colours = images.reshape(*images.shape[:3], -1)
        planes = self.body(with_colours.permute(0, 3, 1, 2))
        features: Tensor = self.neck(planes.permute(0, 2, 3, 1).flatten(1))
        return features

    @torch.no_grad()
    def features(self, images: Tensor) -> Tensor:
        """Return the features of any number of images, in bounded memory."""
        length = rows_at_once(images.shape[1:].numel(), 4 * BATCH_SIZE)
        return torch.cat([self(part) for part in images.split(length)])

    @torch.no_grad()
    def classes(self, features: Tensor) -> Tensor:
        """Return the most likely class for each row of `features`."""
        scores: Tensor = self.head(features)
        return scores.argmax(1)


@torch.enable_grad()
def train_classifier(images: Tensor, labels: Tensor, classes: int) -> Classifier:
    """Train a classifier, always from the same seed, so that all models of one data set are measured alike."""
    updates = min(UPDATES, max(LEAST_UPDATES, len(images) // 4))
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        classifier = Classifier(tuple(images.shape[1:]), classes)
        batches = torch.randint(len(images), (updates, BATCH_SIZE))

    # This is Adam in its functional form. The class would import torch's compiler, which takes a second.
    weights: list[Tensor] = list(classifier.parameters())
    first_moments = [torch.zeros_like(weight) for weight in weights]
    second_moments = [torch.zeros_like(weight) for weight in weights]
    steps = [torch.zeros(()) for _ in weights]
    for update, batch in enumerate(batches):
        classifier.zero_grad()
        scores = classifier.head(classifier(images.index_select(0, batch)))
        nn.functional.cross_entropy(scores, labels[batch]).backward()
        gradients = [cast(Tensor, weight.grad) for weight in weights]
        learning_rate = LEARNING_RATE * (1 - update / updates)
        with torch.no_grad():
            adam(weights, gradients, first_moments, second_moments, [], steps, fused=True, lr=learning_rate, **ADAM)
    return classifier
