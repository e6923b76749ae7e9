"""From the numbers that a camera stored to a grey picture of counts: their sign, a colour mosaic, and stamps."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from opt_scope.camera.clipping import MOST_SATURATED, clipping_count
from opt_scope.camera.mask import Mask, covered_by
from opt_scope.camera.mosaic import MOSAIC_REACH_PX, Pattern, colour_of, find_mosaic
from opt_scope.camera.sign import Signing, find_signing, hidden_offset
from opt_scope.camera.stamp import Box, Stamp, find_stamps, joined, widened
from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change, Finding
from opt_scope.storage.boxes import NO_MASK, box_text
from opt_scope.storage.edited import EditedFrames
from opt_scope.storage.frames import Frames, some_views
from opt_scope.storage.input_options import Colour, InputOptions

COLOURS = {"red": "#ff0000", "green": "#00ff00", "blue": "#0000ff"}


@dataclass(frozen=True, eq=False)
class Readout:
    """Called with a view or a reference, it gives that picture."""

    signing: Signing | None = None
    mosaic: Pattern | None = None
    sample: int | None = None  # the colour that is taken from the mosaic
    stamps: tuple[Stamp, ...] = ()
    hidden_offset: float = 0.0  # that signed readings may still lack
    findings: tuple[Finding, ...] = ()  # but that of the stamps, whose place depends on which way is up
    boxes: tuple[Box, ...] = ()  # of the stamps, in the frames as they are stored

    @classmethod
    def of(
        cls, frames: Frames, options: InputOptions, dark: np.ndarray | None = None, full_scale: float | None = None
    ) -> Self:
        """As a few of the views show it, unless the options overrule them."""
        views, findings = some_views(frames), []
        lacking = hidden_offset(views) if dark is None else 0.0
        signing = None if options.mode == "linear" else find_signing(views, dark)
        if signing:
            views = signing.unsigned(views)
            findings.append(finding_of_sign(signing))
        pattern = None if options.mosaic == "none" else options.mosaic or find_mosaic(views)
        find = _stamps_on_mosaic if pattern else find_stamps
        boxes = [] if options.mask == NO_MASK else find(views)
        if pattern:  # its colours are interpolated first, which leaves no letter's ink exact
            stamps = [Stamp(Mask.of_box(box, views.shape[1:])) for box in boxes]
            is_stamped = covered_by((stamp.mask for stamp in stamps), views.shape[1:])
            findings.append(_of_mosaic(pattern, is_stated=bool(options.mosaic)))
            findings += _of_clipping(views[:, ~is_stamped], full_scale)
        else:
            stamps = [Stamp.of(views, box) for box in boxes]
        return cls(signing, pattern, None, tuple(stamps), lacking, tuple(findings), tuple(boxes))

    def told(self, shape: tuple[int, ...], turned: bool = False) -> tuple[Finding, ...]:
        """For stored frames of this shape. Places count in the upright frame, as those of a mask do."""
        height, width = shape
        spans = [(range(height)[rows], range(width)[columns]) for rows, columns in self.boxes]
        if turned:
            spans = [(columns, range(height - rows.stop, height - rows.start)) for rows, columns in spans]
        return (*self.findings, _of_stamps(spans)) if spans else self.findings

    def __call__(self, frame: np.ndarray) -> np.ndarray:
        if self.signing:
            frame = self.signing.unsigned(frame)
        if self.mosaic:
            frame = colour_of(frame, self.mosaic, self.sample)
        for stamp in self.stamps:
            frame = stamp.removed(frame)
        return frame

    @property
    def masks(self) -> tuple[Mask, ...]:
        """The pixels that no view shows."""
        return tuple(stamp.mask for stamp in self.stamps if stamp.ink is None)

    @property
    def is_plain(self) -> bool:
        return not (self.signing or self.mosaic or self.stamps)

    def of_all(self, frames: Frames) -> Frames:
        return frames if self.is_plain else EditedFrames.alike(frames, self)


def samples_of(colour: Colour | None, is_grey: bool, source: object) -> list[int | None]:
    """The sample that each channel takes from the frames of `source`. None is all the light."""
    if colour in (None, "grey"):
        return [None]
    if is_grey:
        raise InputError(f"{source} is grey, so there is no colour to choose.", Change.leave_out("colour"))
    return [0, 1, 2] if colour == "split" else [list(COLOURS).index(str(colour))]


def _stamps_on_mosaic(views: np.ndarray) -> list[Box]:
    """Among the pixels of one colour, since the mosaic itself is full of hard edges."""
    even, odd = (find_stamps(views[:, first::2, first::2]) for first in (0, 1))
    halved = list(map(joined, even, odd)) if len(even) == len(odd) else even + odd
    boxes = [
        (slice(2 * rows.start, 2 * rows.stop), slice(2 * columns.start, 2 * columns.stop)) for rows, columns in halved
    ]
    return [widened(box, MOSAIC_REACH_PX + 1, MOSAIC_REACH_PX + 1) for box in boxes]


def finding_of_sign(signing: Signing) -> Finding:
    how = f"from {-signing.half:.0f} up" if signing.kind == "shifted" else "so that the high ones seem negative"
    return Code.SIGNED.finding(f"The counts came as signed numbers, {how}. They were read as unsigned.")


def _of_mosaic(pattern: Pattern, is_stated: bool) -> Finding:
    statement = f"The frames are a colour sensor's raw mosaic, and were read as colour in the order {pattern}."
    swapped = pattern.translate(str.maketrans("RB", "BR"))
    remedies = [] if is_stated else [Change("mosaic", swapped, "If red and blue are swapped")]
    return Code.MOSAIC.finding(statement, Change("colour", purpose="To take one colour"), *remedies)


def _of_clipping(views: np.ndarray, full_scale: float | None) -> list[Finding]:
    """One colour saturates long before their mean does."""
    brightest = float(views.max())
    end = brightest if brightest == 255 else clipping_count(brightest, full_scale)
    share = float(np.mean(views >= end))
    statement = f"The camera saturates in {share:.2%} of the mosaic, so values there are wrong."
    remedy = Action("Shorten the exposure, or dim the lamp.")
    return [Code.SATURATED.finding(statement, remedy)] if share > MOST_SATURATED else []


def _of_stamps(boxes: list[tuple[range, range]]) -> Finding:
    places = "; ".join(box_text(*box) for box in boxes)
    return Code.STAMP.finding(
        f"The camera wrote a stamp into the files, at the rows and columns {places}. It was masked.",
        Action("Switch off its time stamp or overlay."),
        Change("mask", NO_MASK, "If it is a part of the specimen"),
    )
