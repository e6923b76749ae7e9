"""The steps from a camera's frames to line integrals. Each that mends the frames converts them again."""

from opt_scope.processing.corrections.banding import remove_bands
from opt_scope.processing.corrections.blank import leave_out_blank
from opt_scope.processing.corrections.flat_field import correct_flat_field
from opt_scope.processing.corrections.linearity import undo_gamma
from opt_scope.processing.corrections.scale import find_zero, restore_scale
from opt_scope.processing.corrections.unmeasured import mask_field_stop, remove_zingers
from opt_scope.processing.projections import Step

CAMERA_STEPS = [
    Step(mask_field_stop),
    Step(correct_flat_field),
    Step(find_zero, whole_scan=True),
    Step(restore_scale, whole_scan=True),
    Step(leave_out_blank, whole_scan=True),
    Step(remove_bands, whole_scan=True),
    Step(remove_zingers, whole_scan=True),
    Step(undo_gamma),  # last, since bands and zingers would mislead its measurement
]
