"""preview.png: the report's pictures on one sheet."""

from collections.abc import Sequence
from pathlib import Path

from PIL import Image

from opt_scope.report.pictures import PANEL_PX, Row, write
from opt_scope.storage.durable import replacing

_TITLE_PX = 26
_GAP_PX = 6


def write_preview(path: Path, rows: Sequence[Row]) -> None:
    height = max(sum(_TITLE_PX + picture.height for _, picture in column) for column in rows[0].columns)
    size = (len(rows[0].columns) * (PANEL_PX + _GAP_PX) + _GAP_PX, len(rows) * height + _GAP_PX)
    sheet = Image.new("RGB", size, "#202020")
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
