"""A small classifier, trained on the spot. It is a measuring instrument, and no model ever sees it."""

import itertools
import math

import torch
from torch import Tensor, nn

FEATURES = 64
UPDATES = 1000
LEAST_UPDATES = 100
BATCH_SIZE = 64
LEARNING_RATE = 3e-3
COARSEST_SIDE = 8


class Classifier(nn.Module):
    """Convolutions that each halve the image, then `FEATURES` features, then a score for each class."""

    def __init__(self, shape: tuple[int, ...], classes: int) -> None:
        super().__init__()
        halvings = max(1, math.ceil(math.log2(max(shape[:2]) / COARSEST_SIDE)))
        channels = [math.prod(shape[2:]), 16, *[32] * (halvings - 1)]
        self.body = nn.Sequential()
        for before, after in itertools.pairwise(channels):
            self.body.extend([nn.Conv2d(before, after, 5, stride=2, padding=2), nn.ReLU()])
        self.body.extend([nn.Flatten(), nn.LazyLinear(FEATURES)])
        self.head = nn.Sequential(nn.ReLU(), nn.Linear(FEATURES, classes))

    def forward(self, images: Tensor) -> Tensor:
        features: Tensor = self.body(images.reshape(*images.shape[:3], -1).permute(0, 3, 1, 2))
        return features

    @torch.no_grad()
    def features(self, images: Tensor) -> Tensor:
        return torch.cat([self(part) for part in images.split(4 * BATCH_SIZE)])

    @torch.no_grad()
    def classes(self, features: Tensor) -> Tensor:
        scores: Tensor = self.head(features)
        return scores.argmax(1)


@torch.enable_grad()
def train_classifier(images: Tensor, labels: Tensor, classes: int) -> Classifier:
    """Always from the same seed, so that all models of one data set meet the same judge."""
    updates = min(UPDATES, max(LEAST_UPDATES, len(images) // 4))
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(0)
        classifier = Classifier(tuple(images.shape[1:]), classes)
        classifier(images[:1])  # Gives the lazy layer its size.
        optimizer = torch.optim.Adam(classifier.parameters())
        for update, batch in enumerate(torch.randint(len(images), (updates, BATCH_SIZE))):
            optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
            optimizer.zero_grad()
            nn.functional.cross_entropy(classifier.head(classifier(images[batch])), labels[batch]).backward()
            optimizer.step()
    return classifier
