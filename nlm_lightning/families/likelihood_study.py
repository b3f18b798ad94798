"""The form that `analyze likelihood` has in every family."""

from typing import Any

from torch import Tensor

from nlm_lightning.plots import charts
from nlm_lightning.plots.study import Study


def likelihood_study(logs: dict[str, Tensor], summary: dict[str, Any], **data: Any) -> Study:
    """`logs` and `summary` have an entry for `train`, for `held_out`, or for both. The held-out one is the headline."""
    side = summary.get("held_out") or summary["train"]
    headline = {"nats_per_example": side["nats"], "stderr": side["stderr"]}
    return Study(charts.likelihoods(logs), headline | summary, {**headline, "log_likelihoods": logs, **data})
