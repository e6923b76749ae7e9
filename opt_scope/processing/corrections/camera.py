"""The steps from a camera's frames to line integrals. Each that mends the frames converts them again."""

from opt_scope.processing.corrections.banding import remove_bands
from opt_scope.processing.corrections.blank import leave_out_blank
from opt_scope.processing.corrections.flat_field import correct_flat_field
from opt_scope.processing.corrections.linearity import undo_known_gamma, undo_unknown_gamma
from opt_scope.processing.corrections.scale import find_zero, restore_scale
from opt_scope.processing.corrections.unmeasured import mask_field_stop, remove_zingers
from opt_scope.processing.projections import Context, Projections, Step


def remove_bands_and_zingers(views: Projections, context: Context) -> Projections:
    """In fluorescence a zinger would count as a band of its rows. In brightfield a bright band can mimic a zinger."""
    if views.mode == "brightfield":
        return remove_zingers(remove_bands(views, context), context)
    return remove_bands(remove_zingers(views, context), context)


CAMERA_STEPS = [
    Step(mask_field_stop),
    Step(correct_flat_field),
    Step(find_zero, whole_scan=True),
    Step(restore_scale, whole_scan=True),
    Step(leave_out_blank, whole_scan=True),
    Step(undo_known_gamma),
    Step(remove_bands_and_zingers, whole_scan=True),
    Step(undo_unknown_gamma, whole_scan=True),
]
