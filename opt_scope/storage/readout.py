"""From the numbers that a camera stored to a grey picture of counts: their sign, a colour mosaic, and stamps."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from opt_scope.camera.mask import Mask
from opt_scope.camera.mosaic import MOSAIC_REACH_PX, Pattern, colour_of, find_mosaic
from opt_scope.camera.sign import Signing, find_signing, hidden_offset
from opt_scope.camera.stamp import Box, Stamp, find_stamps, widened
from opt_scope.codes import Code
from opt_scope.findings import Action, Change, Finding
from opt_scope.storage.edited import EditedFrames
from opt_scope.storage.frames import Frames, some_views

_SATURATED = 0.001  # of the pixels of a view


@dataclass(frozen=True, eq=False)
class Readout:
    """Called with a view or a reference, it gives that picture."""

    signing: Signing | None = None
    mosaic: Pattern | None = None
    sample: int | None = None  # the colour that is taken from the mosaic
    stamps: tuple[Stamp, ...] = ()
    hidden_offset: float = 0.0  # that signed readings may still lack
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(
        cls, frames: Frames, dark: np.ndarray | None = None, full_scale: float | None = None, *,
        mosaic: Pattern | Literal["none"] | None = None, are_counts: bool = True,
    ) -> Self:  # fmt: skip
        """As a few of the views show it. `mosaic` overrules them."""
        views = some_views(frames)
        found = cls(hidden_offset=hidden_offset(views) if dark is None else 0.0)
        if are_counts and (signing := find_signing(views, dark)):
            views, found = signing.unsigned(views), replace(found, signing=signing, findings=(_of_sign(signing),))
        if pattern := None if mosaic == "none" else mosaic or find_mosaic(views):
            told = (*found.findings, _of_mosaic(pattern, bool(mosaic)), *_of_clipping(views, full_scale))
            found = replace(found, mosaic=pattern, findings=told)
        if boxes := _stamps_on_mosaic(views) if pattern else find_stamps(views):
            shape = views.shape[1:]
            stamps = tuple(Stamp(Mask.of_box(box, shape)) if pattern else Stamp.of(views, box) for box in boxes)
            found = replace(found, stamps=stamps, findings=(*found.findings, _of_stamps(boxes)))
        return found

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


def _stamps_on_mosaic(views: np.ndarray) -> list[Box]:
    """Among the pixels of one colour, since the mosaic itself is full of hard edges."""
    halved = [box for first in (0, 1) for box in find_stamps(views[:, first::2, first::2])]
    boxes = [
        (slice(2 * rows.start, 2 * rows.stop), slice(2 * columns.start, 2 * columns.stop)) for rows, columns in halved
    ]
    return [widened(box, MOSAIC_REACH_PX + 1, MOSAIC_REACH_PX + 1) for box in boxes]


def _of_sign(signing: Signing) -> Finding:
    how = f"from {-signing.half:.0f} up" if signing.kind == "shifted" else "so that the high ones seem negative"
    return Code.SIGNED.finding(f"The counts were saved as signed numbers, {how}. They were read as unsigned.")


def _of_mosaic(pattern: Pattern, is_stated: bool) -> Finding:
    statement = f"The frames are a colour sensor's raw mosaic, and were read as colour in the order {pattern}."
    swapped = pattern.translate(str.maketrans("RB", "BR"))
    remedies = () if is_stated else (Change("mosaic", swapped, "If red and blue are swapped"),)
    return Code.MOSAIC.finding(statement, *remedies)


def _of_clipping(views: np.ndarray, full_scale: float | None) -> list[Finding]:
    """One colour saturates long before their mean does."""
    top = full_scale or float(views.max())
    share = float(np.mean(views >= top))
    statement = f"The camera saturates in {share:.2%} of the mosaic, so values there are wrong."
    remedy = Action("Shorten the exposure, or dim the lamp.")
    return [Code.SATURATED.finding(statement, remedy)] if share > _SATURATED else []


def _of_stamps(boxes: list[Box]) -> Finding:
    places = dict.fromkeys(f"rows {_span(rows)}, columns {_span(columns)}" for rows, columns in boxes)
    return Code.STAMP.finding(
        f"The camera wrote a stamp into the files, in {' and in '.join(places)}. Those pixels were masked.",
        Action("Switch off its time stamp or overlay."),
    )


def _span(span: slice) -> str:
    return f"{span.start} to {span.stop - 1}"
