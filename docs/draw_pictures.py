"""Draws the before-and-after pictures of docs/optics.md and docs/rays.md: python -m docs.draw_pictures"""

from pathlib import Path

import numpy as np
from PIL import Image

from benchmarks.optics import LENS, PIXEL_UM, SHARP, specimen
from benchmarks.rays import SPECIMENS, volume_of
from opt_scope.report.pictures import blend, shown, white_level, write

FOLDER = Path(__file__).parent / "pictures"
SIDE_PX = 384


def save(name: str, before: np.ndarray, after: np.ndarray) -> None:
    """The brightest of some slices, on one scale."""
    flat = [one[16:32].max(axis=0) for one in (before, after)]
    picture = Image.new("RGB", (2 * SIDE_PX + 4, SIDE_PX))
    for place, (title, one) in enumerate(zip(("before", "after"), flat, strict=True)):
        panel = blend([shown(one, SIDE_PX / len(one), 0, white_level(flat[1]))], ["#ffffff"], [1])
        write(panel, (8, 14), title)
        picture.paste(panel, (place * (SIDE_PX + 4), 0))
    FOLDER.mkdir(exist_ok=True)
    picture.convert("L").save(FOLDER / f"{name}.png", optimize=True)


def main() -> None:
    with specimen(100, **LENS) as one:
        views, known = one.scan(400), {"wavelength_nm": 520, "pixel_size_um": PIXEL_UM}
        save("deconvolve", one.volume(views)[0], one.volume(views, deconvolve=True, **known)[0])
    with specimen(100, **SHARP, pixel_size_um=13.0, shadows=(1.2, 0.9)) as one:
        scans = one.scan(400), one.scan(400, light="white")
        save("shadows", one.volume(scans[0])[0], one.volume(*scans, shadows=True)[0])
    with specimen(100, **SHARP) as one:
        views = one.scan(41, 8000)
        save("tv", one.volume(views)[0], one.volume(views, method="tv")[0])
    for name, bench in (("perspective", "perspective"), ("refraction", "denser gel")):
        save(name, *(volume_of(SPECIMENS[0], 100, bench, rays=rays)[0] for rays in ("parallel", "auto")))


if __name__ == "__main__":
    main()
