"""The families by name. A new family adds one line here."""

from nlm_lightning.config.schema import Config
from nlm_lightning.errors import UserError
from nlm_lightning.families.family import Family
from nlm_lightning.families.ordered.family import Ordered
from nlm_lightning.families.recurrent.family import Recurrent

FAMILIES: dict[str, Family] = {
    Recurrent.name: Recurrent(),
    Ordered.name: Ordered(),
}
PAPERS_FAMILY = FAMILIES[Recurrent.name]


def family_named(name: str) -> Family:
    if name not in FAMILIES:
        raise UserError(f"There is no family of networks named {name}. network.family can be {' or '.join(FAMILIES)}.")
    return FAMILIES[name]


def family_of(config: Config) -> Family:
    return family_named(config.network.family_name)
