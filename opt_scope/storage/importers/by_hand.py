"""The user's own mask and crop of the frames. Both count in the whole, upright frame."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from opt_scope.camera.mask import Mask
from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Change
from opt_scope.storage.boxes import NO_MASK, read_boxes
from opt_scope.storage.channel import Channel
from opt_scope.storage.importers.image_files import read_header
from opt_scope.storage.importers.orientation import upright
from opt_scope.storage.input_options import InputOptions
from opt_scope.storage.planes import PlaneFrames, size_text

_NARROWEST_PX = 2


def as_marked(channel: Channel, options: InputOptions) -> Channel:
    """At every height."""
    shape, told = channel.frames.shape[1:], []
    boxes = _fitted(options.mask, shape, "mask") if options.mask and options.mask != NO_MASK else []
    if boxes or options.mask_file:
        unmeasured = _drawn(options.mask_file, channel) if options.mask_file else np.zeros(shape, bool)
        for box in boxes:
            unmeasured[box] = True
        if unmeasured.all() or not unmeasured.any():
            option = "mask-file" if options.mask_file else "mask"
            remedy = Change(option, purpose="To mark only the pixels that are to be left out")
            raise InputError(f"The mask covers {'all' if unmeasured.any() else 'none'} of the frame.", remedy)
        channel = channel.masked(Mask(unmeasured))
        told.append(f"{unmeasured.mean():.1%} of the frame was masked")
        if options.mask_file and unmeasured.mean() > 0.5:
            told[-1] += " (in the mask's picture, white is what is left out)"
    if options.frame_crop:
        ((rows, columns),) = _fitted(options.frame_crop, shape, "frame-crop")
        if columns.stop - columns.start < _NARROWEST_PX:
            raise InputError("The crop leaves a single column.", Change("frame-crop", purpose="To keep more"))
        channel = channel.cropped(rows, columns)
        told.append(f"the frames were cropped to {size_text(channel.frames.shape[1:])}, in which columns are counted")
    if not told:
        return channel
    note = Code.MASKED.finding(f"As was given, {', and '.join(told)}.")
    below = tuple(as_marked(one, options) for one in channel.below)
    return replace(channel, findings=(*channel.findings, note), below=below)


def _fitted(text: str, shape: tuple[int, ...], option: str) -> list[tuple[slice, slice]]:
    boxes = []
    for box in read_boxes(text):
        spans = [slice(start, size if stop is None else stop) for (start, stop), size in zip(box, shape, strict=True)]
        if not all(span.start < span.stop <= size for span, size in zip(spans, shape, strict=True)):
            raise InputError(
                f"'{text:.60}' is not in the frames, which have the rows 0:{shape[0]} and the columns 0:{shape[1]}.",
                Change(option, purpose="To name rows and then columns that lie inside"),
            )
        boxes.append((spans[0], spans[1]))
    return boxes


def _drawn(path: Path, channel: Channel) -> np.ndarray:
    """True where the picture is bright. It lies as the files' frames do."""
    if not path.is_file():
        raise InputError(f"{path} is not a file.", Change("mask-file", purpose="With the right path"))
    picture = np.nan_to_num(PlaneFrames([read_header(path).planes[:1]]).read(0))
    picture = upright(picture) if channel.was_turned else picture
    if picture.shape != channel.frames.shape[1:]:
        raise InputError(
            f"{path} has {size_text(picture.shape)}, and the views have {size_text(channel.frames.shape[1:])}.",
            Change("mask-file", purpose="To use a picture that was drawn on one of the views"),
        )
    return picture > picture.max() / 2
