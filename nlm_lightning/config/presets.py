"""Finding the presets, in an installed package or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
FOLDER = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"

AUDIENCES = {
    "For good samples": ("denoising", "default", "best", "fashion", "photos"),
    "With no autoencoder and no backpropagation": ("pure", "binary", "pixels"),
    "For your own table or recording": ("table", "recording", "spikes", "table-recurrent", "recording-recurrent"),
    "For studying the network and its wiring": ("plain", "memory-wide", "sparse", "dale", "layered", "local"),
    "For repeating the paper": (
        "paper",
        "memory",
        "paper-rdm",
        "paper-ae-mnist",
        "paper-ae-fashion",
        "paper-one-sample",
        "paper-one-chain",
    ),
}


def preset_files() -> dict[str, Path]:
    """The file of each preset by its name, in alphabetical order."""
    paths = sorted(FOLDER.glob("*.yaml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def description(path: Path) -> str:
    """What a preset is for, which the comment on its first line says."""
    first_line = path.read_text(encoding="utf-8").partition("\n")[0]
    return first_line.removeprefix("# ")
