"""The settings under `dynamics.`: how a Langevin chain takes its steps."""

from dataclasses import dataclass

from nlm_lightning.config.section import Reasons, Section
from nlm_lightning.config.setting import Resume, setting
from nlm_lightning.errors import UserError

MOST_REPLICAS = 1000
PRODUCTS = ("32-bit", "16-bit")


@dataclass
class DynamicsConfig(Section):
    """How a Langevin chain takes its steps."""

    ON_RESUME = Resume.ADJUSTABLE

    integrator: str = setting("euler", choices=("euler", "baoab", "mala"))
    """The [numerical method](model.md#integrators) that takes each step of the Langevin dynamics."""

    dt: float = setting(0.01, above=0)
    """The length of a time step. BAOAB shortens it if it would be unstable."""

    temperature: float = setting(1.0, least=0, on_resume=Resume.FIXED)
    """The temperature T, which sets the strength of the noise."""

    friction: float = setting(0.15, least=0)
    """BAOAB's friction, per unit of time."""

    masses: bool = setting(False)
    """Give stiff neurons larger masses, so that all move at similar speeds. The distribution that is sampled stays the
    same."""

    stale_field: bool = setting(False)
    """Use the previous step's field in the Onsager term, [as the paper prints it](paper.md#the-paper-and-its-code).
    This runs in plain torch, without the fast kernels."""

    products: str = setting("32-bit", choices=PRODUCTS)
    """The precision of the matrix products. [16-bit products](performance.md#16-bit-products) are faster where the
    hardware has them, and change nothing elsewhere."""

    replicas: int = setting(1, least=1, most=MOST_REPLICAS)
    """The number of copies of each chain, for [parallel tempering](model.md#parallel-tempering)."""

    hottest: float = setting(2.0, above=1)
    """In parallel tempering, the temperature of the hottest copy, as a multiple of T."""

    onsager: bool = setting(True, on_resume=Resume.FIXED)
    """Include the Onsager term, which is the feedback from the neurons that a neuron drives.
    [Without it](model.md#without-the-onsager-term) the chains do not sample the energy's distribution."""

    def check(self) -> None:
        """Raise a `UserError` if these settings are impossible together."""
        if self.integrator == "mala" and self.temperature == 0:
            raise UserError("dynamics.integrator=mala needs dynamics.temperature above 0.")
        if self.integrator == "baoab" and self.friction == 0:
            raise UserError("dynamics.friction must be above 0 for BAOAB to reach the temperature.")
        if self.stale_field and self.integrator != "euler":
            raise UserError("dynamics.stale_field needs dynamics.integrator=euler.")
        if not self.onsager and (self.integrator == "mala" or self.replicas > 1):
            method = "dynamics.integrator=mala" if self.integrator == "mala" else "dynamics.replicas"
            raise UserError(f"{method} does not apply with dynamics.onsager=false: it needs an equilibrium.")

    def unused(self) -> Reasons:
        """Yield the settings that have no effect, with the reason."""
        if self.integrator == "mala" or self.stale_field:
            yield "only the recurrent network's usual Euler and BAOAB steps have 16-bit products", ["dynamics.products"]
        if not self.onsager:
            keys = ["dynamics.stale_field", "train.hidden_error", "train.warmup_steps", "sample.warmup_steps"]
            yield "dynamics.onsager=false leaves out the Onsager term", keys
        if self.replicas == 1:
            yield "dynamics.replicas is 1", ["dynamics.hottest"]
        if self.integrator != "baoab":
            yield "only dynamics.integrator=baoab has friction", ["dynamics.friction", "train.hidden_friction"]
