"""A switch for each correction."""

from opt_scope.text_files import Section


class CorrectionSettings(Section):
    dark: bool = True
    flat: bool = True  # off: the lamp is taken to light the frame evenly
    background: bool = True
    flicker: bool = True
    bleaching: bool = True
    lamp_drift: bool = True
    response: bool = True  # needs a calibration
    bad_pixels: bool = True
    bad_values: bool = True  # stray zero, negative and saturated readings. Those that are not finite always go
    rings: bool = True
    truncation: bool = True
