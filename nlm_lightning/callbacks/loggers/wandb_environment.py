"""W&B's environment variables. A setting that the user chose wins over its variable."""

import copy
import os
from pathlib import Path

from nlm_lightning.config.schema import Config, WandbConfig
from nlm_lightning.progress import log

# The settings under `wandb.`, and the variable for each.
VARIABLES = {
    "mode": "WANDB_MODE",
    "project": "WANDB_PROJECT",
    "entity": "WANDB_ENTITY",
    "name": "WANDB_NAME",
    "tags": "WANDB_TAGS",
    "notes": "WANDB_NOTES",
    "group": "WANDB_RUN_GROUP",
    "job_type": "WANDB_JOB_TYPE",
}
MODES = {"online": "online", "run": "online", "offline": "offline", "dryrun": "offline", "disabled": "disabled"}


def with_wandb_variables(config: Config) -> Config:
    """A copy with the variables in its settings, so that `config.yaml` keeps them for a later `nlm sync`."""
    config = copy.deepcopy(config)
    for name, variable in VARIABLES.items():
        text = os.environ.get(variable)
        if not text or _overrules_its_variable(config, name):
            continue
        if name == "mode":
            config.wandb.mode = MODES.get(text, config.wandb.mode)
        elif name == "tags":
            config.wandb.tags = [tag.strip() for tag in text.split(",") if tag.strip()]
        else:
            setattr(config.wandb, name, text)
    return config


def _overrules_its_variable(config: Config, name: str) -> bool:
    """All of a bare `Config()` counts as chosen, but its defaults do not say where a run should go."""
    if config.record.origin is None and name != "mode":
        return bool(getattr(config.wandb, name) != getattr(WandbConfig(), name))
    return config.was_chosen(f"wandb.{name}")


def warn_of_unused_variables(config: Config, is_logging: bool) -> None:
    """Say which variables have no effect. `config` is as the user gave it."""
    mode = os.environ.get("WANDB_MODE")
    if mode and mode not in MODES:
        log.warning(f"WANDB_MODE={mode} has no effect: the modes are online, offline and disabled.")
    given = [variable for variable in (*VARIABLES.values(), "WANDB_RUN_ID") if os.environ.get(variable)]
    if given and not (is_logging or mode or config.was_chosen("wandb.mode")):
        log.warning(f"W&B is off, in spite of {', '.join(given)}. To log to it, add wandb.mode=online.")


def drop_unusable_variables() -> None:
    """Remove the variables that the client would refuse to start with. Job templates often leave some empty."""
    for variable, text in list(os.environ.items()):
        if variable.startswith("WANDB_") and not text:
            del os.environ[variable]
    for variable in ("WANDB_MODE", "WANDB_TAGS"):  # The settings have them by now.
        os.environ.pop(variable, None)
    for variable in ("WANDB_RESUME_FROM", "WANDB_FORK_FROM"):
        if os.environ.pop(variable, None):
            log.warning(f"{variable} has no effect: the run folder decides where training goes on.")


def client_folder(run_folder: Path) -> Path:
    """Where the client keeps its `wandb` folder: in WANDB_DIR if that can be written to, and else with the run."""
    wanted = os.environ.get("WANDB_DIR")
    if not wanted:
        return run_folder
    place = Path(wanted).expanduser()
    try:
        (place / "wandb").mkdir(parents=True, exist_ok=True)
        if os.access(place / "wandb", os.W_OK):
            return place
    except OSError:
        pass
    log.warning(f"WANDB_DIR={wanted} cannot be written to, so W&B's files go into {run_folder}.")
    del os.environ["WANDB_DIR"]
    return run_folder
