"""Telling a sweep's early stop from a pre-emption. A trial gets SIGTERM for both."""

import base64
import contextlib
import http.client
import json
import os
import urllib.request
from typing import TYPE_CHECKING

import psutil

from nlm_lightning.callbacks.loggers.wandb_run import api_key

if TYPE_CHECKING:
    import wandb

SECONDS_TO_ANSWER = 1.5
STOP_QUERY = """query RunStopFlags($entity: String, $project: String, $run: String!) {
    project(name: $project, entityName: $entity) { run(name: $run) { shouldStop stopped } }
}"""


def is_trial() -> bool:
    return bool(os.environ.get("WANDB_SWEEP_ID"))


def agent_sent_sigterm() -> bool:
    """Whether the SIGTERM that this process has had can only be its agent's own.

    A pre-emption kills a plain `wandb agent` at once, so one that is still there has stopped the trial itself.
    With `--forward-signals` it outlives both.
    """
    with contextlib.suppress(psutil.Error):
        for parent in psutil.Process().parents():
            words = parent.cmdline()
            if "agent" in words and words[words.index("agent") - 1].endswith("wandb"):
                return not {"--forward-signals", "-f"} & set(words)
    return False


def server_wants_stop(run: "wandb.Run") -> bool:
    """Whether W&B's server has marked the run to be stopped. Without an answer, it has not."""
    if run.offline:
        return False
    question = {"query": STOP_QUERY, "variables": {"entity": run.entity, "project": run.project, "run": run.id}}
    login = base64.b64encode(f"api:{api_key(run.settings)}".encode()).decode()
    request = urllib.request.Request(f"{run.settings.base_url}/graphql", json.dumps(question).encode())
    request.add_header("Content-Type", "application/json")
    request.add_unredirected_header("Authorization", f"Basic {login}")
    try:
        with urllib.request.urlopen(request, timeout=SECONDS_TO_ANSWER) as answer:
            flags = json.load(answer)["data"]["project"]["run"]
        return bool(flags["shouldStop"] or flags["stopped"])
    except (OSError, http.client.HTTPException, ValueError, KeyError, TypeError):
        return False
