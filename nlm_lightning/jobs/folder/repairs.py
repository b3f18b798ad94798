"""Finding what a run folder has lost, and rebuilding the files that need nothing but a checkpoint."""

import contextlib
from pathlib import Path
from typing import Any

from PIL import Image

from nlm_lightning import files
from nlm_lightning.callbacks.loggers.metrics_file import read_metrics
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.codecs.latents import LatentCodec
from nlm_lightning.config.loading import flat, from_flat
from nlm_lightning.config.schema import SECTIONS, Config
from nlm_lightning.config.yaml_files import read_yaml
from nlm_lightning.errors import UserError
from nlm_lightning.evaluation.final_measurements import FinalMeasurements
from nlm_lightning.jobs.folder.checkpoint_names import checkpoint_file
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.loading import load_model, model_in_checkpoint
from nlm_lightning.model.model_file import load_codec, save_codec
from nlm_lightning.progress import log
from nlm_lightning.tensor_files import DAMAGE, DamagedFile
from nlm_lightning.training.state import plain_settings

# A finished run may have been given other values of these than its last checkpoint has.
INCIDENTAL = ("out", "monitor.", "wandb.", "trainer.")


def set_damaged_model_aside(folder: RunFolder) -> None:
    """Rename a damaged model, so that nothing is taken from it and nobody's file is lost."""
    if not folder.model_file.is_file():
        return
    try:
        folder.model()
    except DamagedFile as damage:
        aside = folder.model_file.with_name(f"{folder.model_file.name}.damaged")
        folder.model_file.replace(aside)
        log.warning(f"{damage.problem} It has been renamed to {aside.name}.")


def lost_results(folder: RunFolder, update: int) -> list[Path]:
    """Of the files that the end of a training writes, those that are missing, damaged or of another update."""
    lost = []
    if not folder.model_file.is_file() or load_model(folder.model_file).age != update:
        lost.append(folder.model_file)
    if not _is_whole_picture(folder.samples_file):
        lost.append(folder.samples_file)
    if not _is_whole_page(folder.report_file):
        lost.append(folder.report_file)
    if FinalMeasurements.load(folder.measurements_file, update) is None:
        lost.append(folder.measurements_file)
    return lost


def rebuild_config(folder: RunFolder, config: Config, saved: dict[str, Any]) -> None:
    """Write the `saved` settings again, unless each one in the file is either that or this command's."""
    if not _is_whole_config(folder, plain_settings(config), saved):
        folder.save_config(from_flat(saved))
        log.info(f"Rebuilt {folder.config_file}.")


def rebuild_autoencoder(folder: RunFolder, codec: Codec) -> None:
    """Write the autoencoder's own file again, unless it holds the checkpoint's `codec`."""
    if not isinstance(codec, LatentCodec):
        return
    with contextlib.suppress(UserError):
        stored, _ = load_codec(folder.autoencoder_file)
        if stored.is_same_as(codec):
            return
    save_codec(codec, folder.autoencoder_file)
    log.info(f"Rebuilt {folder.autoencoder_file}.")


def rebuild_snapshots(folder: RunFolder, ages: list[int]) -> None:
    """Write the lost snapshots whose checkpoints are still there, and warn of the other damaged ones."""
    for age in ages:
        snapshot = folder.snapshot_file(age)
        if _is_whole_model(snapshot):
            continue
        try:
            model = model_in_checkpoint(checkpoint_file(folder.checkpoints, age))
        except UserError:
            if snapshot.exists():
                log.warning(f"{snapshot} is damaged. It cannot be rebuilt, because no checkpoint has that age.")
            continue
        model.save(snapshot)
        log.info(f"Rebuilt {snapshot}.")


def lost_best_age(folder: RunFolder, metric: str | None) -> int | None:
    """The update at which the metric was lowest, if `best.safetensors` should have that model and does not."""
    if metric is None or _is_whole_model(folder.best_file):
        return None
    values = {update: row[metric] for update, row in read_metrics(folder.metrics_file).items() if metric in row}
    if values:
        return min(values, key=values.__getitem__)
    return None


def _is_whole_model(path: Path) -> bool:
    try:
        load_model(path)
    except UserError:
        return False
    return True


def _is_whole_picture(path: Path) -> bool:
    try:
        with Image.open(path) as picture:
            picture.verify()
    except (*DAMAGE, SyntaxError):
        return False
    return True


def _is_whole_page(path: Path) -> bool:
    if not path.is_file():
        return False
    page = files.read(path)
    return page.rstrip().endswith(b"</html>") and b"\0" not in page


def _is_whole_config(folder: RunFolder, now: dict[str, Any], saved: dict[str, Any]) -> bool:
    try:
        written = flat(folder.config())
    except UserError:
        return False
    is_cut_short = not read_yaml(folder.config_file).keys() >= {*SECTIONS, "trainer"}
    if is_cut_short:
        return False
    telling = [key for key in written if not key.startswith(INCIDENTAL)]
    return all(written[key] in (saved[key], now[key]) for key in telling)
