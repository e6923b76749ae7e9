"""What a scan has saved, as the steps need it."""

import numpy as np

from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.steps.references import References
from opt_scope.protocols.steps.sighting import Viewer
from opt_scope.storage.history import file_of
from opt_scope.storage.journal import View
from opt_scope.storage.scan_folder import read_references
from opt_scope.storage.scan_writer import ScanWriter
from opt_scope.storage.tiff_frames import TiffFrames


def viewer_of(imager: Imager, light: Light, scan: ScanWriter) -> Viewer:
    """With the scan's references. A dark that was lost is made up for, but not stored."""
    stored = read_references(scan.path, light.name, scan.history.prepared).sound
    dark = stored["dark"] if "dark" in stored else imager.dark(light)
    if "darks" in stored:
        imager.darks[light.name] = stored["darks"]
    return Viewer(imager, light, References(dark, stored.get("flat", stored.get("background"))))


def saved_frame(scan: ScanWriter, view: View) -> np.ndarray:
    return TiffFrames([file_of(scan.path, view)]).read(0)
