"""A decoded frame as grey or RGB counts over the full range of its bits, the way up that a player shows it."""

from dataclasses import dataclass
from typing import cast

import numpy as np
from av import VideoFrame
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, Interpolation

# By their code points in ITU-T H.273. A video that names none is taken to use BT.601.
_MATRICES = {1: Colorspace.ITU709, 4: Colorspace.FCC, 7: Colorspace.SMPTE240M, 9: Colorspace.BT2020}
_EXACTLY = Interpolation.BILINEAR | Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT
_BLACK, _WHITE, _NO_COLOUR = 16, 235, 128  # of eight bits, in the limited range
_STRAY_SHARE = 0.01  # of the pixels, which the ringing at edges may carry far beyond black or white


@dataclass(frozen=True)
class Coding:
    bits: int
    is_limited: bool
    display: tuple[int, int, int, int]  # a pixel at (x, y) is shown at (a x + c y, b x + d y)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.uint8 if self.bits == 8 else np.uint16)

    @property
    def is_turned(self) -> bool:
        a, b, _, d = self.display
        return abs(b) > abs(a) or min(a, d) < 0


def coding_of(frame: VideoFrame, is_monochrome: bool) -> Coding:
    bits = 8 if frame.format.is_bayer else int(np.clip(frame.format.components[0].bits, 8, 16))
    matrix = frame.side_data.get("DISPLAYMATRIX")
    a, b, _, c, d = np.frombuffer(bytes(matrix), np.int32)[:5].tolist() if matrix else (1, 0, 0, 0, 1)
    return Coding(bits, _is_limited(frame, bits, is_monochrome), (a, b, c, d))


def pixels_of(frame: VideoFrame, coding: Coding) -> np.ndarray:
    """(row, column) if the frame has no colour, and otherwise (row, column, RGB)."""
    pixels = _grey(frame, coding)
    if pixels is None:
        pixels = _rgb(frame, coding)
        if np.array_equal(pixels[..., 0], pixels[..., 1]) and np.array_equal(pixels[..., 0], pixels[..., 2]):
            pixels = pixels[..., 0]
    a, b, c, d = coding.display
    if abs(b) > abs(a):
        pixels, a, d = pixels.swapaxes(0, 1), c, b
    return pixels[:: -1 if d < 0 else 1, :: -1 if a < 0 else 1]


def _is_limited(frame: VideoFrame, bits: int, is_monochrome: bool) -> bool:
    """Video with chroma is limited unless it says otherwise, or its luma plainly goes beyond that range."""
    if frame.format.is_rgb or frame.format.has_palette or frame.color_range == ColorRange.JPEG:
        return False
    if frame.format.name.startswith(("yuvj", "mono")):
        return False
    if (is_monochrome or len(frame.format.components) < 3) and frame.color_range != ColorRange.MPEG:
        return False
    luma = _components(frame, bits)[0] >> (bits - 8)
    return bool(np.mean((luma < _BLACK / 2) | (luma > (_WHITE + 255) / 2)) <= _STRAY_SHARE)


def _grey(frame: VideoFrame, coding: Coding) -> np.ndarray | None:
    """The luma of a frame without colour. It is taken as it is, where a conversion would round it."""
    if frame.format.is_rgb or frame.format.has_palette or frame.format.name.startswith("mono"):
        return None
    luma, *chroma = _components(frame, coding.bits)
    count = 2 ** (coding.bits - 8)  # one of eight bits, by which lossy coding moves the chroma of grey
    if any(plane.min() < (_NO_COLOUR - 1) * count or plane.max() > (_NO_COLOUR + 1) * count for plane in chroma):
        return None
    if not coding.is_limited:
        return luma
    share = (np.arange(2**coding.bits) / count - _BLACK) / (_WHITE - _BLACK)
    return np.round(share.clip(0, 1) * (2**coding.bits - 1)).astype(coding.dtype).take(luma, mode="clip")


def _components(frame: VideoFrame, bits: int) -> list[np.ndarray]:
    """Luma, and the two of chroma if there are any."""
    has_chroma = len(frame.format.components) >= 3
    planar = frame
    if not frame.format.name.startswith(("gray", "yuv")):
        layout = ("yuv444p" if has_chroma else "gray") + (f"{bits}le" if bits > 8 else "")
        planar = frame.reformat(format=layout, interpolation=Interpolation.POINT)
    dtype = np.dtype("u1" if bits == 8 else ">u2" if planar.format.is_big_endian else "<u2")
    return [_rows(plane, dtype) for plane in planar.planes[: 3 if has_chroma else 1]]


def _rows(plane: VideoPlane, dtype: np.dtype) -> np.ndarray:
    padded = np.frombuffer(cast(bytes, plane), dtype).reshape(plane.height, -1)
    return padded[:: -1 if plane.line_size < 0 else 1, : plane.width]  # uncompressed AVI may be from the bottom up


def _rgb(frame: VideoFrame, coding: Coding) -> np.ndarray:
    converted = frame.reformat(
        format="rgb24" if coding.bits == 8 else "rgb48le",
        src_colorspace=_MATRICES.get(frame.colorspace, Colorspace.ITU601),
        src_color_range=ColorRange.MPEG if coding.is_limited else ColorRange.JPEG,
        dst_color_range=ColorRange.JPEG,
        interpolation=_EXACTLY,
    )
    pixels: np.ndarray = converted.to_ndarray()
    return pixels >> (16 - coding.bits) if 8 < coding.bits < 16 else pixels
