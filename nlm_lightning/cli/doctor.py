"""Check this machine: versions, devices, kernels, an all-reduce and W&B. Paste the result into a bug report."""

import argparse
import contextlib

from nlm_lightning.config.ignored import warn_of_words
from nlm_lightning.config.loading import configure
from nlm_lightning.config.trainer_settings import check_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="settings as for fit, such as trainer.devices=2"
    )
    parser.add_argument(
        "--job", action="store_true", help="instead, rehearse a tiny job: train, pre-empt, resume, finish and sample"
    )


def run(arguments: argparse.Namespace) -> int:
    """Print each finding as it comes, and a verdict. The exit code is 1 if any is a fault."""
    config = configure(overrides=arguments.overrides)
    warn_of_words(arguments.overrides, "doctor", "trainer.")
    check_settings(config.trainer)

    from nlm_lightning.jobs.launching.checkup import check_up
    from nlm_lightning.jobs.rehearsal.stages import rehearse

    examine = rehearse if arguments.job else check_up
    findings = []
    with contextlib.closing(examine(config.trainer)) as coming:  # However this ends, its processes end with it.
        for finding in coming:
            findings.append(finding)
            mark = "FAULT: " if finding.is_fault else ""
            print(f"{finding.topic:12}{mark}{finding.text}", flush=True)
    if faults := [finding.topic for finding in findings if finding.is_fault]:
        print(f"\nVerdict: not all is well. See the lines on {', '.join(faults)}.", flush=True)
        return 1
    if findings:
        print("\nVerdict: all is well.")
    return 0
