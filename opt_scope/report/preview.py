"""preview.png: the report's pictures on one sheet."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image, ImageChops

from opt_scope.errors import InputError
from opt_scope.report.pictures import BAR_PX, PANEL_PX, Row, write
from opt_scope.storage.durable import replacing

_TITLE_PX = 26
_GAP_PX = 6
_SHEET = "#202020"


def thumbnail(path: Path, channels: int, size_px: int) -> Image.Image:
    """The first row's maximum projection in a preview.png."""
    try:
        with Image.open(path) as sheet:
            left = _GAP_PX + (3 if sheet.width > 4 * PANEL_PX else 1) * (PANEL_PX + _GAP_PX)
            bottom = sheet.height // (channels + (channels > 1)) - BAR_PX - _GAP_PX
            panel = sheet.convert("RGB").crop((left, _TITLE_PX, left + PANEL_PX, bottom))
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(f"{path} is missing or damaged. Restore it from a copy, or reconstruct again.") from error
    panel = panel.crop(ImageChops.difference(panel, Image.new("RGB", panel.size, _SHEET)).getbbox())
    panel.thumbnail((size_px, size_px))
    return panel


def write_preview(path: Path, rows: Sequence[Row]) -> None:
    height = max(sum(_TITLE_PX + picture.height for _, picture in column) for column in rows[0].columns)
    size = (len(rows[0].columns) * (PANEL_PX + _GAP_PX) + _GAP_PX, len(rows) * height + _GAP_PX)
    sheet = Image.new("RGB", size, _SHEET)
    for index, row in enumerate(rows):
        name = row.name if len(row.name) <= 24 else f"{row.name[:10]}...{row.name[-11:]}"
        for place, column in enumerate(row.columns):
            left, top = _GAP_PX + place * (PANEL_PX + _GAP_PX), index * height
            for title, picture in column:
                write(sheet, (left + 2, top + _TITLE_PX / 2 + 1), f"{name}: {title}")
                sheet.paste(picture, (left, top + _TITLE_PX))
                top += _TITLE_PX + picture.height
    with replacing(path) as file:
        sheet.save(file, "png", compress_level=1)
