"""A saved W&B workspace, with a section for each question that a training raises."""

from typing import Any

from nlm_lightning.callbacks.loggers import wandb_run
from nlm_lightning.config.schema import WandbConfig
from nlm_lightning.errors import UserError

# Each panel's title and metrics. A name alone is a panel of pictures, with a slider over time.
SECTIONS: dict[str, list[str | tuple[str, ...]]] = {
    "Samples": ["samples/grid"],
    "AAI": [
        ("AAI error", "aai/error_held_out", "aai/error_train"),
        ("Accuracies against held-out data", "aai/acc_source_held_out", "aai/acc_target_held_out"),
        ("Accuracies against training data", "aai/acc_source_train", "aai/acc_target_train"),
        ("Held-out likelihood, of an ordered network", "likelihood/held_out"),
        ("Mean energy", "energy/data", "energy/model"),
    ],
    "Spectrum": [
        "spectrum/eigenvalues",
        ("Reach of the eigenvalues", "spectrum/radius", "spectrum/real_max"),
        ("Real parts", "spectrum/real_parts"),
        ("Imaginary parts", "spectrum/imaginary_parts"),
    ],
    "Mixing": [
        ("Mixing time, in steps", "mixing/time"),
        ("That time is only a lower bound", "mixing/is_lower_bound"),
        ("Worst split R-hat", "mixing/r_hat"),
    ],
    "Speed": [
        ("Updates a second", "speed/updates_per_second"),
        ("Step", "train/dt"),
        ("Learning rate", "train/learning_rate"),
    ],
}


def save_workspace(config: WandbConfig) -> str:
    """Save the workspace, and return its address. Each call saves a new view in the project."""
    try:
        from wandb_workspaces import workspaces
        from wandb_workspaces.reports import v2 as panels
    except ImportError:
        raise UserError("This needs wandb-workspaces. Install the extra: pip install '.[dashboard]'.") from None
    import wandb

    def panel(content: str | tuple[str, ...]) -> Any:
        if isinstance(content, str):
            return panels.MediaBrowser(media_keys=[content])
        title, *metrics = content
        return panels.LinePlot(title=title, x="update", y=list(metrics))

    try:
        if reason := wandb_run.obstacle():
            raise UserError(reason)
        workspace = workspaces.Workspace(
            entity=config.entity or str(wandb.Api().default_entity),
            project=config.project,
            name="Neural Langevin Machines",
            sections=[
                workspaces.Section(name=name, panels=list(map(panel, contents)), is_open=True)
                for name, contents in SECTIONS.items()
            ],
            settings=workspaces.WorkspaceSettings(x_axis="update"),
        )
        return str(workspace.save().url)
    except Exception as error:  # The client's errors share no base class.
        raise UserError(f"The workspace was not saved, because {wandb_run.described(error)}.") from None
