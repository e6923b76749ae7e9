"""The two views of centring, with the outline, the specimen's line and the axis."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage.segmentation import find_boundaries

from opt_scope.storage.durable import replacing

_WIDTH_PX = 520


def write_centring(
    path: Path, frames: Sequence[np.ndarray], masks: Sequence[np.ndarray], centres_px: Sequence[float], axis_px: float
) -> None:
    zoom = _WIDTH_PX / frames[0].shape[1]
    size = (_WIDTH_PX, max(round(frames[0].shape[0] * zoom), 1))
    sheet = Image.new("RGB", (2 * _WIDTH_PX + 8, size[1] + 26), "#181818")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(15)
    for left, angle, frame, mask, centre_px in zip((0, _WIDTH_PX + 8), (0, 90), frames, masks, centres_px, strict=True):
        grey = np.interp(frame, np.percentile(frame, (0.1, 99.9)), (0, 255)).astype(np.uint8)
        picture = np.array(Image.fromarray(grey).resize(size).convert("RGB"))
        picture[find_boundaries(np.array(Image.fromarray(mask).resize(size)))] = (255, 200, 0)
        sheet.paste(Image.fromarray(picture), (left, 26))
        for place, (column, colour, label) in enumerate(
            [(axis_px, "#00d0ff", "axis"), (centre_px, "#ff40ff", "specimen")]
        ):
            x = left + (column + 0.5) * zoom
            draw.line([(x, 26), (x, sheet.height)], colour)
            draw.text((left + 60 + 140 * place, 4), f"{label} {column:.1f}", colour, font)
        draw.text((left + 4, 4), f"{angle}°", "#dddddd", font)
    with replacing(path) as file:
        sheet.save(file, "png")
