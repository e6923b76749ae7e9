"""What the words in file names say: their order, and what each file holds."""

import os
import re
import unicodedata
from pathlib import Path

from opt_scope.text_files import decode

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)", re.ASCII)
_ROLES = {
    "dark": r"dark(?:s|fields?|frames?|images?|current)?",
    "flat": r"flat(?:s|fields?|frames?|images?)?|open ?beam",
    "background": r"backgrounds?|bg|bkgd?",
    "hot": r"hot(?:pix|pixels?)?|bad ?pixels?",
    "result": r"rec|recons?|reconstructed|reconstructions?|volume|previews?|thumbs?|thumbnails?|mip|spr",
    "sinogram": r"sinograms?",
}
_ANGLE_FILE = re.compile(
    r".*((?<![a-z])(angles?|thetas?)(?![a-z])(.*\.(txt|csv|tsv|dat)|\D*\.npy)|\.(rawtlt|tlt))", re.IGNORECASE
)
_ALREADY_APPLIED = r"(?! (?:fields? )?(?:corrected|subtracted|removed))"


def stem(path: Path) -> str:
    """The name without its ending. macOS and Windows spell accents differently, and this is the Windows way."""
    name = path.stem if path.stem.isprintable() else decode(os.fsencode(path.stem))  # from an old archive
    return re.sub(r"(?i)\.ome$", "", unicodedata.normalize("NFC", name))


def natural_key(name: str) -> list[str | float]:
    """Sorts 2 before 10, and 1.35 before 1.8, in any letter case."""
    parts = _NUMBER.split(unicodedata.normalize("NFC", name).casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def words(name: str) -> list[str]:
    """The words of DarkField_02 are "dark" and "field"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def is_angle_file(path: Path) -> bool:
    return bool(_ANGLE_FILE.fullmatch(path.name))


def says_sinogram(name: str) -> bool:
    return any(re.fullmatch(r"sino(gram)?s?", word) for word in words(name))


def role(name: str) -> str | None:
    """The key of _ROLES that a name claims. The last word decides: "flat_dark" is a dark."""
    text = " ".join(words(name))
    claims = [
        (match.start(), kind)
        for kind, pattern in _ROLES.items()
        for match in re.finditer(rf"\b(?:{pattern})\b{_ALREADY_APPLIED}", text)
    ]
    return max(claims)[1] if claims else None
