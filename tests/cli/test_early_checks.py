import subprocess
import sys

MISTAKES = {
    "fit train.update=5": "Did you mean train.updates",
    "fit dynamics.products=8-bit": "16-bit",
    "fit dynamics.temperature=0": "above 0",
    "fit --config missing.yaml": "No preset or file",
    "fit data.path=missing.csv": "no file or folder",
    "fit trainer.device=2": "Did you mean trainer.devices",
    "fit trainer.devices=none-at-all": "must be a count",
    "fit trainer.log_every_n_steps=null": "positive whole number",
    "fit trainer.max_time=5": "does not apply",
    "fit trainer.precision=16-mixed": "Use 32 or 64",
    "fit trainer.accelerator=tpu": "Choose cpu or cuda",
    "doctor trainer.strategy=fsdp": "not supported",
    "sample missing --out a.png": "does not exist",
    "evaluate . --against missing.csv": "no file or folder",
    "evaluate . data.path=missing.csv": "no file or folder",
    "report . monitor.step=5": "Did you mean monitor.steps",
    "restore . missing.png --out a.png": "no file or folder",
    "restore . . --mask missing.png --out a.png": "no file or folder",
    "analyze . spectra": "Did you mean spectrum",
    "export missing --out here": "does not exist",
    "import missing.npy --out here": "no file or folder",
    "import . missing.npy --out here": "no file or folder",
    "reproduce fig16": "There is no fig16",
    "reproduce fig1 sed=1": "Did you mean seed",
    "capacity train.updates=-1": "train.updates",
    "bench bias --run missing": "does not exist",
}
SCRIPT = """
import sys
from nlm_lightning.cli.main import main
for command in sys.argv[1:]:
    assert main(command.split()) == 2 and "torch" not in sys.modules, command
"""


def test_wrong_settings_and_missing_files_are_refused_before_torch_is_imported():
    result = subprocess.run([sys.executable, "-c", SCRIPT, *MISTAKES], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    for message, expected in zip(result.stderr.splitlines(), MISTAKES.values(), strict=True):
        assert expected in message
