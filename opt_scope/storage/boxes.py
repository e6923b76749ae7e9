"""Rows and columns of a frame as they are typed: ROW0:ROW1,COLUMN0:COLUMN1, from 0 and without the last."""

import re

Ends = tuple[int, int | None]  # None is the frame's own end

NO_MASK = "none"  # not even that of a stamp

_BOX = re.compile(r"(\d{0,9})\s*:\s*(\d{0,9})(?:\s*,\s*(\d{0,9})\s*:\s*(\d{0,9}))?", re.ASCII)
_MOST_BOXES = 100


def read_boxes(text: str) -> list[tuple[Ends, Ends]]:
    """Several are parted by semicolons. It raises a ValueError for anything else."""
    parts = [part.strip().strip("[]()") for part in text.split(";", _MOST_BOXES) if part.strip()]
    boxes = []
    for part in parts or [text]:
        if not (found := _BOX.fullmatch(part)):
            raise ValueError(
                f"'{part:.40}' is no part of a frame. Write its rows and then its columns, from 0, as in 0:12,40:200."
            )
        top, bottom, left, right = (int(one) if one else None for one in found.groups())
        if (bottom is not None and bottom <= (top or 0)) or (right is not None and right <= (left or 0)):
            raise ValueError(f"'{part:.40}' holds nothing. Give the smaller row and column first.")
        boxes.append(((top or 0, bottom), (left or 0, right)))
    return boxes


def box_text(rows: slice | range, columns: slice | range) -> str:
    return f"{rows.start}:{rows.stop},{columns.start}:{columns.stop}"
