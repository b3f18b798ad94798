"""The one place that chooses how a model's kind of example is judged."""

from nlm_lightning.codecs.recordings.codec import RecordingCodec
from nlm_lightning.evaluation.assessment import Assessment
from nlm_lightning.evaluation.picture_assessment import PictureAssessment
from nlm_lightning.evaluation.recordings.assessment import RecordingAssessment
from nlm_lightning.evaluation.row_assessment import RowAssessment
from nlm_lightning.model.model import Model


def assessment_for(model: Model) -> type[Assessment]:
    """Return the class that judges this model's samples."""
    if isinstance(model.codec, RecordingCodec):
        return RecordingAssessment
    if model.codec.columns:
        return RowAssessment
    return PictureAssessment
