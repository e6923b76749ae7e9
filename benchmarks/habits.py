"""The habits of ordinary cameras, each at a random strength, in a random place and with a random pattern."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from PIL import Image, ImageDraw, ImageFont

DARK = 100.0


@dataclass(frozen=True)
class Scan:
    """Counts as floats, with the dark level in them, until a habit gives them a type."""

    views: np.ndarray
    references: dict[str, np.ndarray]  # mean frames
    is_brightfield: bool

    def changed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Scan":
        references = {kind: change(frame) for kind, frame in self.references.items()}
        return replace(self, views=change(self.views), references=references)

    def bare(self) -> "Scan":
        return replace(self, references={})


def gamma(scan: Scan, random: np.random.Generator) -> Scan:
    """Into 8 bits, or now and then into 16."""
    power, top = random.uniform(1.4, 2.6), scan.views.max() * random.uniform(1, 1.4)
    dtype = np.uint8 if random.uniform() < 0.7 else np.uint16
    black = DARK * random.choice([0, 1])
    most = np.iinfo(dtype).max
    return scan.changed(lambda one: (most * ((one - black) / top).clip(0, 1) ** (1 / power)).round().astype(dtype))


def mosaic(scan: Scan, random: np.random.Generator) -> Scan:
    red, blue = random.uniform(0.4, 0.9, 2) if scan.is_brightfield else random.uniform(0.03, 0.3, 2)
    cell = np.roll([[red, 1], [1, blue]], random.integers(2, size=2), (0, 1))
    rows, columns = np.indices(scan.views.shape[1:])
    return scan.changed(lambda one: DARK + (one - DARK) * cell[rows % 2, columns % 2])


def counter(scan: Scan, random: np.random.Generator) -> Scan:
    """A stamp of bare numbers, in the first or the last row."""
    views, count = scan.views.copy(), int(random.choice([4, 14, 32]))
    start = int(random.choice([0, views.shape[2] - count]))
    views[:, random.choice([0, -1]), start : start + count] = random.integers(
        0, random.choice([154, 256, 65536]), (len(views), count)
    )
    return replace(scan, views=views)


def text(scan: Scan, random: np.random.Generator) -> Scan:
    """A stamp of white digits in a corner, on the picture or on a black box."""
    views, (_, height, width) = scan.views.copy(), scan.views.shape
    font, is_boxed = ImageFont.load_default_imagefont(), random.uniform() < 0.5
    digits = int(np.clip(width * random.uniform(0.2, 0.42) // 6, 3, 12))
    top, left = random.choice([0, height - 10]), random.choice([1, width - 6 * digits - 1])
    for number, view in enumerate(views):
        canvas = Image.new("1", (6 * digits, 10))
        ImageDraw.Draw(canvas).text((0, -1), f"12:07.{number * 37:06d}"[-digits:], 1, font)
        part = view[top : top + 10, left : left + 6 * digits]
        part[:] = np.where(np.asarray(canvas), 65535, 0 if is_boxed else part)
    return replace(scan, views=views)


def round_field(scan: Scan, random: np.random.Generator) -> Scan:
    """The frame is widened, and the stop clears what it showed before. There are no references."""
    _, height, width = scan.views.shape
    rows, columns = np.ogrid[:height, :width]
    radius = np.hypot(width * random.uniform(0.44, 0.48), height * 0.4)
    off = random.uniform(-0.01, 0.01, 2) * width
    distance = np.hypot(rows - height / 2 - off[0], columns - width / 2 - off[1])
    passed = np.clip((radius - distance) / random.uniform(1, 0.025 * width + 1) + 1, 0, 1)
    views = DARK + (scan.views - DARK) * passed + random.normal(0, 2, scan.views.shape) * (1 - passed)
    return replace(scan, views=views).bare()


def bands(scan: Scan, random: np.random.Generator) -> Scan:
    count, height, _ = scan.views.shape
    phases = np.arange(height) * 2 * np.pi / random.uniform(6, 30) + random.uniform(0, 7, (count, 1))
    wave = np.tanh(random.uniform(1, 5) * (np.sin(phases) + random.uniform(-0.5, 0.5)))
    return replace(scan, views=DARK + (scan.views - DARK) * (1 + random.uniform(0.04, 0.2) * wave)[..., None])


def zingers(scan: Scan, random: np.random.Generator) -> Scan:
    """Hard or soft, and from one in ten views to three in each."""
    views, (count, height, width) = scan.views.copy(), scan.views.shape
    rows, columns = np.ogrid[:height, :width]
    for view in random.integers(count, size=round(count * 0.1 * 30 ** random.uniform())):
        down, across = (np.abs(one - random.integers(one.size)) / random.uniform(0.6, 2) for one in (rows, columns))
        shape = np.maximum(down, across) < 1 if random.uniform() < 0.5 else np.exp(-(down**2) - across**2)
        views[view] += shape * random.uniform(10_000, 35_000)
    return replace(scan, views=views)


def signed(scan: Scan, random: np.random.Generator) -> Scan:
    shift, gain = random.choice([0, 32768]), 50_000 / scan.views.max()
    changed = scan.changed(lambda one: ((one * gain).round().astype(int) - shift).astype(np.int16))
    return changed.bare() if random.uniform() < 0.5 else changed


def stretched(scan: Scan, random: np.random.Generator) -> Scan:
    clipped = random.choice([0, 0.1])
    low, high = np.percentile(scan.views, [clipped * scan.is_brightfield, 100 - clipped * scan.is_brightfield], (1, 2))
    shares = ((scan.views - low[:, None, None]) / (high - low)[:, None, None]).clip(0, 1)
    return replace(scan, views=(65535 * shares).astype(np.uint16)).bare()


# Each with the code of the note that should tell of it.
HABITS: dict[str, tuple[Callable[[Scan, np.random.Generator], Scan], str]] = {
    "gamma": (gamma, "gamma"),
    "mosaic": (mosaic, "mosaic"),
    "counter": (counter, "stamp"),
    "text": (text, "stamp"),
    "round field": (round_field, "field-stop"),
    "bands": (bands, "bands"),
    "zingers": (zingers, "zingers"),
    "signed": (signed, "signed"),
    "stretched": (stretched, "stretched"),
}
