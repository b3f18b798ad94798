"""The settings under `autoencoder.`: how images become the latents that the network learns."""

from dataclasses import dataclass

from nlm_lightning.config.section import Section
from nlm_lightning.config.setting import Resume, setting
from nlm_lightning.errors import UserError

# A run with fewer updates than this is a trial.
TRIAL_UPDATES = 100


@dataclass
class AutoencoderConfig(Section):
    """The autoencoder's shape and training."""

    ON_RESUME = Resume.FIXED

    # The name of a cached autoencoder hashes these fields in this order.
    latents: int = setting(0, least=0, common=True)
    """The number of latents, L, which are the numbers that the autoencoder compresses a picture into. With 0 there is
    no autoencoder. Tables never have one."""

    width: int = setting(400, least=1)
    """The size of the autoencoder's hidden layer."""

    channels: int = setting(0, least=0)
    """If above 0, the encoder and the decoder each get two convolutions. One has this many channels, and the other
    twice as many."""

    epochs: int = setting(50, least=1)
    """How many epochs the autoencoder trains for."""

    updates: int | None = setting(None, least=1)
    """How many updates the autoencoder trains for. If this is set, `autoencoder.epochs` is ignored."""

    trial_updates: int = setting(100, least=1)
    """The most updates that the autoencoder takes when the network itself trains for under 100 updates."""

    batch_size: int = setting(128, least=1)
    """The number of images in each of the autoencoder's updates."""

    learning_rate: float = setting(1e-3, above=0, most=1)
    """The autoencoder's learning rate, for Adam."""

    one_cycle: bool = setting(False)
    """Raise the autoencoder's learning rate linearly for 30% of its training, then lower it to 0."""

    absolute_error: float = setting(0.0, least=0)
    """The weight of the absolute error, which is added to the squared error in the autoencoder's loss."""

    whiten: bool = setting(False)
    """Make the latents uncorrelated."""

    spread: float = setting(1.0, above=0, most=100)
    """The standard deviation of the whitened latents."""

    match_contrast: bool = setting(False)
    """Steepen the decoder's last tanh, by up to 1.5, until reconstructions vary as much as the training images."""

    squash: bool = setting(False)
    """Treat the latents as rates and not as currents, [as the paper's text does](paper.md#the-paper-and-its-code)."""

    start_at_mean: bool = setting(False)
    """Make the untrained decoder draw the mean picture, or with convolutions the mean colour."""

    cross_entropy: float = setting(0.0, least=0)
    """The weight of the cross-entropy in the autoencoder's loss. It speeds up training, because its gradient does not
    vanish at a saturated pixel. The loss that is shown leaves it out."""

    def check(self) -> None:
        """Raise a `UserError` if these settings are impossible together."""
        if self.spread != 1 and not self.whiten:
            raise UserError("autoencoder.spread needs whitening. Set autoencoder.spread=1, or autoencoder.whiten=true.")
