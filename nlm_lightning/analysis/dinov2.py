"""Pictures as the pretrained network DINOv2 sees them (Oquab et al., 2023). Blurs look unlike photographs to it."""

import os

import torch
from torch import Tensor

from nlm_lightning import progress
from nlm_lightning.errors import UserError

MODEL = "facebook/dinov2-small"
MODEL_VARIABLE = "NLM_DINOV2"
# Half the side that it was trained on, so that a CPU can afford it.
SIDE = 112
# The statistics of ImageNet's colours, which it expects to be taken out.
MEANS = (0.485, 0.456, 0.406)
DEVIATIONS = (0.229, 0.224, 0.225)
PICTURES_AT_ONCE = 32


class Dinov2:
    """It is downloaded from Hugging Face on first use, unless `NLM_DINOV2` names a folder that holds it."""

    def __init__(self, device: torch.device) -> None:
        try:
            from transformers import AutoModel
        except ImportError:
            raise UserError("--dinov2 needs the package transformers. Run `pip install transformers`.") from None
        self.name = os.environ.get(MODEL_VARIABLE) or MODEL
        try:
            self.network = AutoModel.from_pretrained(self.name, use_safetensors=True).to(device).eval()
        except (OSError, ValueError) as error:
            reason = str(error).partition("\n")[0]
            remedy = f"Download {MODEL} elsewhere, and set {MODEL_VARIABLE} to its folder."
            raise UserError(f"Cannot load {self.name}: {reason}\n{remedy}") from error
        self.device = device

    @torch.no_grad()
    def features(self, pictures: Tensor) -> Tensor:
        """A row for each picture. Pictures run from 0 to 1, and have any colours last."""
        planes = pictures.reshape(*pictures.shape[:3], -1).permute(0, 3, 1, 2)
        if planes.shape[1] not in (1, 3):
            raise UserError(f"--dinov2 takes grey or RGB pictures, but these have {planes.shape[1]} channels.")
        means = torch.tensor(MEANS, device=self.device)[:, None, None]
        deviations = torch.tensor(DEVIATIONS, device=self.device)[:, None, None]
        features = []
        with progress.task("Looking through DINOv2", len(planes)) as task:
            for block in planes.split(PICTURES_AT_ONCE):
                resized = torch.nn.functional.interpolate(block.to(self.device).float(), SIDE, mode="bicubic")
                features.append(self.network((resized.clamp(0, 1) - means) / deviations).pooler_output.cpu())
                task.advance(len(block))
        return torch.cat(features).double()
