"""preview.png: a row of sections for each channel, and one with the channels fused."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor, ImageDraw, ImageFont

from opt_scope.processing.sections import Sections
from opt_scope.storage.durable import replacing

PANELS = {"xy": "across the axis", "xz": "front", "yz": "side", "maximum": "maximum projection"}
_PANEL_PX = 420
_TITLE_PX = 22


def coloured(sections: Sections, colour: str) -> dict[str, np.ndarray]:
    """Each panel as RGB from 0 to 1."""
    white = max(float(np.percentile(sections.maximum, 99.5)), 1e-12)
    tint = np.array(ImageColor.getrgb(colour)) / 255
    return {panel: np.clip(getattr(sections, panel) / white, 0, 1)[..., None] ** 0.7 * tint for panel in PANELS}


def write_preview(path: Path, names: Sequence[str], colours: Sequence[str], sections: Sequence[Sections]) -> None:
    rows = [(name, coloured(one, colour)) for name, colour, one in zip(names, colours, sections, strict=True)]
    if len(rows) > 1:
        rows.append(("fused", {panel: 1 - np.prod([1 - row[panel] for _, row in rows], axis=0) for panel in PANELS}))
    sheet = Image.new("RGB", (len(PANELS) * _PANEL_PX, len(rows) * (_PANEL_PX + _TITLE_PX)), "#181818")
    draw, font = ImageDraw.Draw(sheet), ImageFont.load_default(14)
    zoom = (_PANEL_PX - 8) / max(sections[0].xz.shape)
    for index, (name, row) in enumerate(rows):
        for column, (panel, title) in enumerate(PANELS.items()):
            left, top = column * _PANEL_PX + 4, index * (_PANEL_PX + _TITLE_PX)
            picture = Image.fromarray((row[panel] * 255).astype(np.uint8))
            size = (max(round(picture.width * zoom), 1), max(round(picture.height * zoom), 1))
            sheet.paste(picture.resize(size, Image.Resampling.LANCZOS), (left, top + _TITLE_PX))
            draw.text((left, top + 3), f"{name}: {title}", "#dddddd", font)
    with replacing(path) as file:
        sheet.save(file, "png")
