"""Which W&B run a job logs to, and opening it. It never prompts, and falls back to logging offline."""

import contextlib
import http.client
import importlib
import os
import re
import secrets
import shlex
import shutil
import sys
import urllib.error
import urllib.request
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import psutil

from nlm_lightning import files
from nlm_lightning.callbacks.loggers.wandb_environment import client_folder, drop_unusable_variables
from nlm_lightning.callbacks.loggers.wandb_journal import JOURNAL_FOLDER
from nlm_lightning.config.schema import WandbConfig
from nlm_lightning.errors import UserError
from nlm_lightning.progress import log

if TYPE_CHECKING:
    import wandb

Destination = Literal["own", "callers", None]
ID_FILE = "wandb-id"
CONNECT_SECONDS = 5
START_SECONDS = 15
UPLOAD_SECONDS = 30
STATUS = re.compile(r"(?:error|HTTP) (401|403|429)\b")
REFUSALS = {
    "401": "its server refuses the API key (401)",
    "403": "its server forbids this (403); check that the key's owner may write to wandb.entity and wandb.project",
    "429": "its server is limiting requests (429)",
}


def callers_run() -> "wandb.Run | None":
    """The W&B run that the calling program has open, if any. This does not import the client."""
    return getattr(sys.modules.get("wandb"), "run", None)


def wandb_destination(mode: str, is_chosen: bool) -> Destination:
    """Which run to log to. One that the caller has open is used, unless `wandb.mode=disabled` was their own choice."""
    if callers_run() and not (mode == "disabled" and is_chosen):
        return "callers"
    return None if mode == "disabled" else "own"


def forget_run(folder: Path) -> None:
    """The next job in `folder` gets a new W&B run."""
    (folder / ID_FILE).unlink(missing_ok=True)
    shutil.rmtree(folder / JOURNAL_FOLDER, ignore_errors=True)


def prepare_client(folder: Path) -> None:
    """Import the client, silenced and with its working files under `folder` or WANDB_DIR."""
    drop_unusable_variables()
    staging = client_folder(folder).absolute() / "wandb" / "staging"
    # The client's own defaults are under the home folder, which a container's user may not have.
    for variable in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
        os.environ.setdefault(variable, str(staging))
    os.environ.setdefault("WANDB_SILENT", "true")
    importlib.import_module("wandb")  # Beside a training, in another thread, this would take many times longer.


def stop_client() -> None:
    importlib.import_module("wandb").teardown()


def kill_client() -> None:
    """Kill the client's process, which would hold ours at exit for as long as it waits for the server."""
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            if child.name().startswith("wandb-core"):
                child.kill()


def start_run(
    config: WandbConfig,
    folder: Path,
    record: dict[str, Any],
    may_go_offline: bool,
    on_stop: Callable[[], None] | None = None,
) -> "wandb.Run":
    """Start or resume the run that belongs to `folder`. `record` is shown as its settings.

    If it cannot go online, it logs offline when `may_go_offline`, and otherwise raises a `UserError`.
    `on_stop` is called from another thread if W&B asks the run to stop.
    """
    import wandb

    run_id, resume = _identity(folder)
    place = client_folder(folder)
    _warn_of_what_a_sweep_decides(config)
    defaults = {"console": "off", "silent": True, "init_timeout": START_SECONDS, "finish_timeout": UPLOAD_SECONDS}
    options: dict[str, Any] = {name: os.environ.get(f"WANDB_{name.upper()}", value) for name, value in defaults.items()}

    def start(mode: Literal["online", "offline"]) -> "wandb.Run":
        return wandb.init(
            mode=mode,
            id=run_id,
            resume=resume,
            dir=place,
            project=config.project,
            entity=config.entity,
            name=config.name or folder.resolve().name,
            tags=config.tags,
            notes=config.notes,
            group=config.group,
            job_type=config.job_type,
            config=record,
            allow_val_change=True,
            settings=wandb.Settings(**options, finish_timeout_raises=True, stop_fn=on_stop),
        )

    if config.mode == "online":
        try:
            reason = obstacle()
            if not reason:
                run = start("online")
                log.info(f"W&B: {run.url}")
                return run
        except Exception as error:  # The client's errors share no base class.
            reason = _refusal(place, run_id) or described(error)
            wandb.teardown()  # The failed attempt still holds the run's id.
        if not may_go_offline:
            raise UserError(reason)
        log.warning(f"W&B is logging offline, because {reason}. {how_to_sync(folder)}")
    return start("offline")


def _identity(folder: Path) -> tuple[str, Literal["allow"] | None]:
    """The run's id, which stays with the folder, and how to resume it. `None` leaves that to WANDB_RESUME."""
    id_file = folder / ID_FILE
    wanted_id = os.environ.get("WANDB_RUN_ID")
    wanted_resume = os.environ.get("WANDB_RESUME")
    is_assigned = wanted_id and "WANDB_SWEEP_ID" in os.environ  # In a sweep the client takes no other id.
    kept_id = files.read(id_file).decode().strip() if id_file.exists() else None
    if kept_id is None or (is_assigned and kept_id != wanted_id):
        run_id = wanted_id or secrets.token_hex(4)
        files.write(id_file, run_id)
        # `wandb sync` would append the rows of a resumable run a second time, but puts a new run's in their old places.
        return run_id, "allow" if wanted_id and not wanted_resume else None
    if wanted_id not in (None, kept_id):
        log.warning(f"WANDB_RUN_ID={wanted_id} has no effect: {folder} goes on with its W&B run, {kept_id}.")
    if wanted_resume == "never":
        log.warning(f"WANDB_RESUME=never has no effect: {folder} goes on with its W&B run, {kept_id}.")
    return kept_id, "allow"


def _warn_of_what_a_sweep_decides(config: WandbConfig) -> None:
    if "WANDB_SWEEP_ID" not in os.environ:
        return
    for name, wanted in (("project", config.project), ("entity", config.entity)):
        of_sweep = os.environ.get(f"WANDB_{name.upper()}")
        if of_sweep not in (None, wanted):
            log.warning(f"wandb.{name} has no effect: a trial goes to its sweep's {name}, {of_sweep}.")


def how_to_sync(folder: Path) -> str:
    return f"Upload later with `nlm sync {shlex.quote(str(folder))}`."


def described(error: Exception) -> str:
    """The error in one line, and without the API key, which a server's answer might quote."""
    text = " ".join(str(error).split())
    if status := STATUS.search(text):
        return REFUSALS[status[1]]
    if isinstance(error, UserError):
        return text.rstrip(".")
    if isinstance(error, TimeoutError) or "deadline exceeded" in text:
        return "its server did not answer in time"
    without_keys = re.sub(r"[A-Za-z0-9_-]{32,}", "…", text)
    return f"the client raised {type(error).__name__} ({without_keys[:200]})"


def _refusal(place: Path, run_id: str) -> str | None:
    """The client's error may leave out the server's status, which is in the log of its newest attempt."""
    newest = max(place.glob(f"wandb/run-*-{run_id}*/logs/debug-internal.log"), default=None)
    if newest is None:
        return None
    status = STATUS.search(newest.read_text(errors="replace"))
    return REFUSALS[status[1]] if status else None


def obstacle() -> str | None:
    """Why going online would prompt or stall, if it would."""
    import wandb

    settings = wandb.setup().settings
    if not (settings.identity_token_file or api_key(settings)):
        return "there is no API key"
    try:
        urllib.request.urlopen(settings.base_url, timeout=CONNECT_SECONDS).close()
    except urllib.error.HTTPError:
        pass  # Any answer will do.
    except (OSError, http.client.HTTPException):
        return "its server cannot be reached"
    return None


def api_key(settings: "wandb.Settings") -> str | None:
    """The key from WANDB_API_KEY, or else from `wandb login`."""
    from wandb.sdk.lib.wbauth import read_netrc_auth

    return settings.api_key or read_netrc_auth(host=settings.base_url)
