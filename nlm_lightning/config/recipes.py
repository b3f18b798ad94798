"""Letting the data choose the preset, where the user has named none."""

from nlm_lightning.config.checks import needing_recurrence
from nlm_lightning.config.loading import RECURRENT_TABLE, preset_of, with_preset, with_recurrence_if_needed
from nlm_lightning.config.schema import Config


def for_a_table(config: Config, is_binary: bool = False) -> Config:
    """The settings, should the data prove to be a table. Those that ask for a recurrent network keep it."""
    config = with_recurrence_if_needed(config)
    preset, is_named = preset_of(config)
    if is_named or preset == RECURRENT_TABLE or config.network.family or config.was_chosen("network.ordered"):
        return config
    ordered = with_preset(config, "spikes" if is_binary else "table")
    return config if needing_recurrence(ordered) else ordered


def for_a_recurrent_run(config: Config) -> Config:
    """The settings that the same command had when every network was recurrent, so that its run resumes."""
    is_presets_choice = config.has_inherited("network.ordered", True) and preset_of(config)[0] == "table"
    return with_preset(config, RECURRENT_TABLE) if is_presets_choice and not config.network.family else config
