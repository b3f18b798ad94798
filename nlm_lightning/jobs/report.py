"""Writing `samples.png` and `report.html` for a run."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from nlm_lightning import files
from nlm_lightning.analysis.aai import AAIScore
from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.callbacks.loggers.metrics_file import read_metrics
from nlm_lightning.data.split import Split
from nlm_lightning.evaluation import row_exhibits
from nlm_lightning.evaluation.final_measurements import FinalMeasurements
from nlm_lightning.evaluation.rows import evaluate_rows
from nlm_lightning.evaluation.samples import TITLES, evaluate_samples, usual_count
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.model import Model
from nlm_lightning.plots import charts, pictures
from nlm_lightning.plots.page import Panel, Section, render_page
from nlm_lightning.plots.pictures import GRID
from nlm_lightning.plots.style import rendered

PAIRS = 32


def rewrite_report(folder: RunFolder, overrides: Iterable[str] = ()) -> None:
    """From the measurements that `fit` kept, or from new ones if those are gone."""
    model = folder.model()
    monitor = folder.config(overrides).monitor
    split = folder.data(model, overrides)
    measured = FinalMeasurements.load(folder.measurements_file, model.age)
    if measured is None:
        count = monitor.samples if model.family.samples_in_steps else usual_count(model.codec, len(split.train))
        measured = FinalMeasurements.measure(model, count, min(model.steps, monitor.steps))
    write_report(folder, folder.recorded_settings(overrides), model, split, measured)


def write_report(
    folder: RunFolder, settings: dict[str, Any], model: Model, split: Split, measured: FinalMeasurements
) -> str | None:
    """Returns the report's main result as a sentence, if the data is enough for one."""
    judge = _judge_rows if model.codec.columns else _judge_images
    judged = judge(model, split, measured)
    curves = rendered(charts.learning_curves(read_metrics(folder.metrics_file)))
    sections = [*judged.sections, Section("Learning", [Panel(curves, "The numbers are in metrics.csv.", wide=True)])]
    dynamics = _dynamics_panels(measured)
    if dynamics:
        sections.append(Section("Dynamics", dynamics))
    facts = [f"Trained for {measured.age:,} updates.", *split.describe()]
    page = render_page(folder.path.resolve().name, facts, judged.verdict, judged.scores, sections, settings)
    files.write(folder.samples_file, pictures.png(judged.sections[0].panels[0].picture))
    files.write(folder.report_file, page)
    return judged.headline


def _dynamics_panels(measured: FinalMeasurements) -> list[Panel]:
    panels = []
    if measured.eigenvalues is not None:
        spectrum = charts.spectra({f"age {measured.age:,}": measured.eigenvalues})
        panels.append(Panel(rendered(spectrum), "Eigenvalues of J."))
    if measured.mixing is not None:
        caption = f"Mixing time: {measured.mixing.describe()}. Split R-hat {measured.mixing.r_hat:.2f}."
        panels.append(Panel(rendered(charts.mixing(measured.mixing)), caption))
    return panels


class _Judged(NamedTuple):
    """The first section's first picture is of the samples."""

    sections: list[Section]
    verdict: tuple[str, str] | None = None
    headline: str | None = None
    scores: Sequence[tuple[str, int, AAIScore]] = ()


def _judge_images(model: Model, split: Split, measured: FinalMeasurements) -> _Judged:
    codec = model.codec
    samples = measured.samples
    train = split.train.values
    neighbours = train[nearest(codec.points(samples[:PAIRS]), codec.points(train)).position.cpu()]
    how = "Exact draws."
    if model.family.samples_in_steps:
        how = f"Fresh chains after {measured.steps:,} steps from noise."
    shown = [
        Panel(pictures.grid(samples[:GRID]), how),
        Panel(pictures.paired_rows(samples[:PAIRS], neighbours), "Samples, each above its nearest training image."),
    ]
    if len(train) < 2:
        return _Judged([Section("Samples", shown)])
    evaluation = evaluate_samples(samples, codec, split)
    scores = [(TITLES[name], evaluation.counts[name], score) for name, score in evaluation.scores.items()]
    return _Judged([Section("Samples", shown)], (evaluation.verdict, evaluation.reason), evaluation.headline(), scores)


def _judge_rows(model: Model, split: Split, measured: FinalMeasurements) -> _Judged:
    evaluation = evaluate_rows(measured.samples, model.codec, split.train.values, split.held_out.values)
    shown = [
        Panel(rendered(figure), caption, wide=True) for figure, caption in row_exhibits.figures(evaluation).values()
    ]
    sections = [Section("Samples", shown), Section("Quality", tables=row_exhibits.text_tables(evaluation))]
    return _Judged(sections, evaluation.verdict(), evaluation.headline())
