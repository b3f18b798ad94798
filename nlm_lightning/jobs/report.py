"""Writing `samples.png` and `report.html` for a run."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from nlm_lightning import files
from nlm_lightning.analysis.spectrum import describe_spectrum
from nlm_lightning.callbacks.default_monitors import DefaultMonitors
from nlm_lightning.callbacks.loggers.metrics_file import read_metrics
from nlm_lightning.config.schema import TRIAL_UPDATES
from nlm_lightning.data.split import Split
from nlm_lightning.evaluation.assessment import Case
from nlm_lightning.evaluation.final_measurements import FinalMeasurements, mixing_of
from nlm_lightning.evaluation.kinds import assessment_for
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.model import Model
from nlm_lightning.plots import charts, pictures
from nlm_lightning.plots.page import Panel, Section, render_page
from nlm_lightning.plots.style import rendered
from nlm_lightning.progress import log
from nlm_lightning.ram import release_freed

AGAINST_COPYING = "Train on more examples, or lower train.updates."


def rewrite_report(folder: RunFolder, overrides: Iterable[str] = ()) -> None:
    """From the measurements that `fit` kept, or from new ones if those are gone."""
    model = folder.model()
    split = folder.data(model, overrides)
    measured = FinalMeasurements.load(folder.measurements_file, model.age)
    if measured is None:
        monitors = DefaultMonitors(folder.config(overrides), with_pictures=False)
        count, steps = monitors.final_size(model, max(len(split.train), len(split.held_out)))
        measured = FinalMeasurements.measure(model, count, min(steps, model.steps))
    elif measured.mixing and measured.mixing.lags[-1] < measured.steps:
        # Chains that were followed only briefly have a high R-hat even if they mix.
        measured = replace(measured, mixing=mixing_of(model.with_steps(measured.steps)))
    write_report(folder, folder.recorded_settings(overrides), model, split, measured)


def write_report(
    folder: RunFolder, settings: dict[str, Any], model: Model, split: Split, measured: FinalMeasurements
) -> str:
    """Write the report, and return its main result as a sentence."""
    case = Case(model.with_steps(measured.steps), measured.samples, split.train, split.held_out, measured.mixing)
    assessment = assessment_for(model)(case)
    release_freed()
    shown = assessment.sections()
    release_freed()
    quality = Section("Quality", tables=assessment.tables(), notes=assessment.all_notes())
    sections = [*shown, quality, _learning(folder, settings)]
    dynamics = _dynamics_panels(measured, model.network.size)
    if dynamics:
        sections.append(Section("Dynamics", dynamics))
    facts = [f"Trained for {measured.age:,} updates.", *split.describe()]
    if measured.steps < model.steps and model.family.samples_in_steps:
        taken = f"The chains on this page took {measured.steps:,} of their {model.steps:,} steps, to save time."
        facts.append(f"{taken} Cite the numbers and the verdict of nlm evaluate, which takes them all.")
    page = render_page(folder.path.resolve().name, facts, assessment.conclusion(), sections, settings)
    files.write(folder.samples_file, pictures.png(shown[0].panels[0].picture))
    files.write(folder.report_file, page)
    verdict = assessment.verdict()
    is_memory = model.dynamics.temperature == 0
    if verdict.word == "copying" and not is_memory and model.age >= TRIAL_UPDATES:
        log.warning(f"The model is copying its training data. {verdict.reason} {AGAINST_COPYING}")
    return assessment.headline()


def _learning(folder: RunFolder, settings: dict[str, Any]) -> Section:
    """The monitor's held-out AAI error is left out, so that the page has only the one under Quality."""
    metrics = read_metrics(folder.metrics_file)
    for row in metrics.values():
        row.pop("aai/error_held_out", None)
    caption = "The numbers are in metrics.csv."
    if sum("aai/error_train" in row for row in metrics.values()) > 1 and "monitor.samples" in settings:
        caption += (
            f" The AAI curve is a quick check on at most {settings['monitor.samples']:,} samples."
            " It shows the trend, and cannot be compared with the measures under Quality."
        )
    return Section("Learning", [Panel(rendered(charts.learning_curves(metrics)), caption, wide=True)])


def _dynamics_panels(measured: FinalMeasurements, neurons: int) -> list[Panel]:
    panels = []
    if measured.eigenvalues is not None:
        spectrum = charts.spectra({f"age {measured.age:,}": measured.eigenvalues}, neurons)
        panels.append(Panel(rendered(spectrum), describe_spectrum(measured.eigenvalues, neurons)))
    if measured.mixing is not None:
        caption = f"Mixing time: {measured.mixing.describe()}.{measured.mixing.caveat()}"
        panels.append(Panel(rendered(charts.mixing(measured.mixing)), caption))
    return panels
