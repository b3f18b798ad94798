"""Writing `samples.png` and `report.html` for a run."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from nlm_lightning import files
from nlm_lightning.analysis.aai import AAIScore
from nlm_lightning.analysis.neighbours import nearest
from nlm_lightning.callbacks.loggers.metrics_file import read_metrics
from nlm_lightning.codecs.codec import Codec
from nlm_lightning.data.split import Split
from nlm_lightning.jobs.folder.run_folder import RunFolder
from nlm_lightning.model.evaluation import row_exhibits
from nlm_lightning.model.evaluation.rows import evaluate_rows
from nlm_lightning.model.evaluation.samples import TITLES, evaluate_samples, usual_count
from nlm_lightning.model.final_measurements import FinalMeasurements
from nlm_lightning.plots import charts, pictures
from nlm_lightning.plots.page import Panel, Section, render_page
from nlm_lightning.plots.pictures import GRID
from nlm_lightning.plots.style import rendered

PAIRS = 32


def rewrite_report(folder: RunFolder, overrides: Iterable[str] = ()) -> None:
    model, config = folder.model(), folder.config(overrides)
    split = folder.data(model, overrides)
    measured = FinalMeasurements.load(folder.measurements_file, model.age)
    if measured is None:
        count = usual_count(model.codec, len(split.train)) if model.codec.readouts else config.monitor.samples
        measured = FinalMeasurements.measure(model, count, min(model.steps, config.monitor.steps))
    write_report(folder, folder.recorded_settings(overrides), model.codec, split, measured)


def write_report(
    folder: RunFolder, settings: dict[str, Any], codec: Codec, split: Split, measured: FinalMeasurements
) -> str | None:
    """Returns the report's main figure as a sentence, if the data is enough for one."""
    judged = (_judge_rows if codec.columns else _judge_images)(codec, split, measured)
    curves = rendered(charts.learning_curves(read_metrics(folder.metrics_file)))
    sections = [*judged.sections, Section("Learning", [Panel(curves, "The numbers are in metrics.csv.", wide=True)])]
    if measured.eigenvalues is not None and (mixing := measured.mixing):
        dynamics = [
            Panel(rendered(charts.spectra({f"age {measured.age:,}": measured.eigenvalues})), "Eigenvalues of J."),
            Panel(
                rendered(charts.mixing(mixing)), f"Mixing time: {mixing.describe()}. Split R-hat {mixing.r_hat:.2f}."
            ),
        ]
        sections.append(Section("Dynamics", dynamics))
    facts = [f"Trained for {measured.age:,} updates.", *split.describe()]
    page = render_page(folder.path.resolve().name, facts, judged.verdict, judged.scores, sections, settings)
    files.write(folder.samples_file, pictures.png(judged.sections[0].panels[0].picture))
    files.write(folder.report_file, page)
    return judged.headline


class _Judged(NamedTuple):
    """The first section's first picture is of the samples."""

    sections: list[Section]
    verdict: tuple[str, str] | None = None
    headline: str | None = None
    scores: Sequence[tuple[str, int, AAIScore]] = ()


def _judge_images(codec: Codec, split: Split, measured: FinalMeasurements) -> _Judged:
    samples, train = measured.samples, split.train.values
    neighbours = train[nearest(codec.features(samples[:PAIRS]), codec.features(train)).position]
    how = "Exact draws." if codec.readouts else f"Fresh chains after {measured.steps:,} steps from noise."
    shown = [
        Panel(pictures.grid(samples[:GRID]), how),
        Panel(pictures.paired_rows(samples[:PAIRS], neighbours), "Samples, each above its nearest training image."),
    ]
    if len(train) < 2:
        return _Judged([Section("Samples", shown)])
    evaluation = evaluate_samples(samples, codec, split)
    scores = [(TITLES[name], evaluation.counts[name], score) for name, score in evaluation.scores.items()]
    return _Judged([Section("Samples", shown)], (evaluation.verdict, evaluation.reason), evaluation.headline(), scores)


def _judge_rows(codec: Codec, split: Split, measured: FinalMeasurements) -> _Judged:
    evaluation = evaluate_rows(measured.samples, codec, split.train.values, split.held_out.values)
    shown = [
        Panel(rendered(figure), caption, wide=True) for figure, caption in row_exhibits.figures(evaluation).values()
    ]
    sections = [Section("Samples", shown), Section("Quality", tables=row_exhibits.text_tables(evaluation))]
    return _Judged(sections, evaluation.verdict(), evaluation.headline())
