"""The verdict on a scan that is still running. It condemns only what no correction and no further view can mend."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.findings import Action, Finding
from opt_scope.processing.fit.cross_validation import can_cross_validate, cross_validate
from opt_scope.processing.fit.inconsistency import inconsistency
from opt_scope.processing.projections import Projections
from opt_scope.processing.quality import causes
from opt_scope.processing.quality.spectrum import Spectrum
from opt_scope.verdict import RUINED

_STOP = Action("You may stop the scan now, before the specimen bleaches.")
_LEAST_ARC_DEG = 45.0  # within less, a still specimen cannot be told from a turning one


def outlook(views: Projections, planned: int) -> Finding | None:
    """Why a scan of `planned` views is likely to be ruined, if its `views` so far show that."""
    if not can_cross_validate(views.coarse) or np.ptp(views.geometry.angle_deg) < _LEAST_ARC_DEG:
        return None
    spectrum = Spectrum(views.coarse.frames)
    found = causes.of_any_volume(views) or causes.of_blur(views, spectrum.sharpness())
    found = [one for one in found if one.severity == "rescan"]
    if not found and spectrum.noise_error(planned) > RUINED:
        found = [Code.NOISY.finding("The volume will be mostly noise.", Action("Add light."))]
    if not found and inconsistency(cross_validate(views)).unexplained > RUINED:
        statement = "The projections so far are inconsistent. Only a shake or passing debris could still be put right."
        found = [Code.VIEWS_CONTRADICT.finding(statement, Action("Watch the specimen in the live picture."))]
    if not found:
        return None
    return replace(found[0].with_remedies(*found[0].remedies, _STOP), severity="rescan", channel=views.channel.name)
