"""The channels that one series gives: its grey picture, or the colours of its RGB frames or of its mosaic."""

from dataclasses import replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.findings import Change
from opt_scope.storage.importers.listing import Listing
from opt_scope.storage.importers.references import Subject, read_references
from opt_scope.storage.importers.remarks import Remarks
from opt_scope.storage.importers.series import Series
from opt_scope.storage.input_options import InputOptions
from opt_scope.storage.planes import PlaneFrames
from opt_scope.storage.readout import COLOURS, Readout, samples_of


def subjects_of(whole: Subject, listing: Listing, options: InputOptions, remarks: Remarks) -> list[Subject]:
    """One for each colour that is taken from a series."""
    first = whole.series.views[0][0]
    dark = (
        read_references(listing, whole, options, Remarks(), ["dark"]).get("dark") if first.dtype.kind == "i" else None
    )

    def readout(sample: int | None, how: InputOptions) -> Readout:
        return Readout.of(PlaneFrames([view[:1] for view in whole.series.views], sample), how, dark)

    if first.samples >= 3:
        in_colour = options.model_copy(update={"mosaic": "none"})
        samples = (
            samples_of(options.colour, False, first.path) if options.colour else _lit_samples(whole.series, remarks)
        )
        return [replace(whole, sample=sample, readout=readout(sample, in_colour)) for sample in samples]
    found = readout(None, options)
    samples = samples_of(options.colour, not found.mosaic, first.path)
    return [replace(whole, sample=sample, readout=replace(found, sample=sample)) for sample in samples]


def _lit_samples(series: Series, remarks: Remarks) -> list[int | None]:
    """The one sample that holds all there is in colour frames, or else None for their mean."""
    looked_at = [series.views[view][0].read() for view in (0, len(series.views) // 3)]
    pixels = np.vstack([np.atleast_3d(frame)[..., [0, 1, 2] if frame.ndim == 3 else [0] * 3] for frame in looked_at])
    if np.all(pixels == pixels[..., :1]):
        return [0]
    lit = [sample for sample in range(3) if pixels[..., sample].any()]
    taken = f"only {list(COLOURS)[lit[0]]} holds light" if len(lit) == 1 else "the mean of red, green and blue is used"
    remarks.tell(
        Code.COLOUR,
        f"The frames are in colour, and {taken}.",
        Change("colour", purpose="To take one colour or to split them"),
    )
    return [lit[0] if len(lit) == 1 else None]


def name_and_colour(input_name: str, subject: Subject, split: bool) -> tuple[str, str | None]:
    colour = list(COLOURS)[subject.sample] if split and subject.sample is not None else ""
    name = subject.series.name if subject.of > 1 else "" if colour else input_name
    return f"{name} {colour}".strip() or "views", COLOURS.get(colour)
