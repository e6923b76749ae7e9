"""The transfer curve that a picture or a video declares. None wherever it declares none that is known."""

import struct
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.storage.importers.metadata import positive
from opt_scope.storage.quantities import LEAST_GAMMA, MOST_GAMMA
from opt_scope.storage.transfer import BT709, LINEAR, SRGB, Transfer

# By their code points in ITU-T H.273, which video and PNG's cICP chunk share.
CODED = {
    **dict.fromkeys((1, 6, 11, 12, 14, 15), BT709),
    4: Transfer(2.2),
    5: Transfer(2.8),
    7: Transfer(1 / 0.45, 0.1115),
    8: LINEAR,
    13: SRGB,
    17: Transfer(2.6),
}
HIGH_DYNAMIC_RANGE = {9: "logarithmic", 10: "logarithmic", 16: "PQ", 18: "HLG"}

_READINGS = np.linspace(0, 1, 33)
_ALIKE = 0.5 / 255  # half a count of eight bits
_LONGEST_PROFILE_BYTES = 2**24


def of_png(path: Path) -> Transfer | None:
    """The chunks rank as in the third edition of the standard."""
    chunks = _png_chunks(path)
    with suppress(IndexError, zlib.error):
        if b"cICP" in chunks:
            return CODED.get(chunks[b"cICP"][1])
        if b"iCCP" in chunks:
            packed = chunks[b"iCCP"].partition(b"\0")[2][1:]
            return _of_profile(zlib.decompressobj().decompress(packed, _LONGEST_PROFILE_BYTES))
    if b"sRGB" in chunks:
        return SRGB
    exponent = int.from_bytes(chunks.get(b"gAMA", b"")[:4]) / 100_000
    return _power(1 / exponent) if exponent else None


def of_exif(gamma: Any, colour_space: Any, profile: Any) -> Transfer | None:
    """From EXIF's Gamma and ColorSpace, and an ICC profile."""
    if isinstance(gamma, tuple) and len(gamma) == 2:
        gamma = gamma[1] and gamma[0] / gamma[1]
    if stated := _power(positive(gamma) or 0):
        return stated
    if isinstance(profile, bytes):
        return _of_profile(profile)
    return SRGB if colour_space == 1 else None


def _png_chunks(path: Path) -> dict[bytes, bytes]:
    """Those before the pixels."""
    chunks = {}
    with path.open("rb") as file:
        file.seek(8)
        while len(start := file.read(8)) == 8 and start[4:].isalpha() and start[4:] != b"IDAT":
            chunks[start[4:]] = file.read(min(int.from_bytes(start[:4]), _LONGEST_PROFILE_BYTES))
            file.seek(4, 1)
    return chunks


def _of_profile(profile: bytes) -> Transfer | None:
    """The standard curve or the power that an ICC profile's curve for green or grey follows."""
    try:
        with np.errstate(all="ignore"):
            light = _profile_light(profile)
            power = _power(float(np.log(light[len(light) // 2]) / np.log(0.5)))
    except (struct.error, ValueError, LookupError):
        return None
    fitting = (
        curve for curve in (SRGB, BT709, power) if curve and np.abs(curve.light(_READINGS) - light).max() < _ALIKE
    )
    return next(fitting, None)


def _profile_light(profile: bytes) -> np.ndarray:
    (count,) = struct.unpack_from(">I", profile, 128)
    tags = {name: offset for name, offset, _ in struct.iter_unpack(">4sII", profile[132 : 132 + 12 * count])}
    curve = profile[tags.get(b"gTRC") or tags[b"kTRC"] :]
    if curve.startswith(b"curv"):
        table = np.frombuffer(curve, ">u2", int.from_bytes(curve[8:12]), 12)
        if len(table) < 2:
            return _READINGS ** (table[0] / 256 if len(table) else 1)
        return np.interp(_READINGS, np.linspace(0, 1, len(table)), table / 65535)
    count = {0: 1, 3: 5, 4: 7}[int.from_bytes(curve[8:10])]  # the parametric curves that are in use
    gamma, *rest = np.frombuffer(curve, ">i4", count, 12) / 65536
    scale, offset, slope, knee = rest[:4] or (1, 0, 0, 0)
    return np.where(knee <= _READINGS, (scale * _READINGS + offset) ** gamma, slope * _READINGS)


def _power(gamma: float) -> Transfer | None:
    """Files round it: 2.2 is stored as 563 / 256, or as 1 / 0.45455."""
    return Transfer(round(gamma, 2)) if LEAST_GAMMA <= gamma <= MOST_GAMMA else None
