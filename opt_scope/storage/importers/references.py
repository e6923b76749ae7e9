"""Darks, flats, backgrounds and hot-pixel pictures: given, or found beside the views."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change
from opt_scope.robust import cells, noise, spread
from opt_scope.storage.frames import Frames, SelectedFrames
from opt_scope.storage.importers import names, numbering
from opt_scope.storage.importers.formats import ndtiff
from opt_scope.storage.importers.image_files import FORMAT_NAMES, FORMATS, read_header
from opt_scope.storage.importers.listing import Listing, by_pattern, entries, images, stack_parts
from opt_scope.storage.importers.remarks import Remarks, some
from opt_scope.storage.importers.series import Series, label_planes
from opt_scope.storage.input_options import InputOptions
from opt_scope.storage.planes import Plane, PlaneFrames, size_text
from opt_scope.storage.readout import Readout

_KINDS = {"dark": "dark", "flat": "flat", "background": "background", "hot": "hot-pixel picture"}
_IMSWITCH_TIME = re.compile(r"\d{4}_\d\d_\d\d-\d\d-\d\d-\d\d")
_HOT_SIGMAS = 8
_CELLS = 24
_DARK_DRIFT_COUNTS = 5  # for a camera whose offset is nearly zero
_AGREEMENT = {False: 0.05, True: 0.25}  # of their level: for lit frames, and for darks, whose offset may drift


@dataclass(frozen=True)
class Subject:
    """The channel that references are wanted for."""

    series: Series
    index: int  # among the input's channels
    of: int
    sample: int | None  # of colour frames
    readout: Readout = field(default_factory=Readout)

    def reference_frames(self, planes: Sequence[Sequence[Plane]], kind: str) -> Frames:
        """They are read out as the views are. A map of hot pixels is no picture."""
        frames = PlaneFrames(planes, self.sample)
        return frames if kind == "hot" else self.readout.of_all(frames)


def read_references(
    listing: Listing, subject: Subject, options: InputOptions, remarks: Remarks, kinds: Collection[str] = _KINDS
) -> dict[str, np.ndarray]:
    """The mean frame of each of these kinds that there is, as it lies in the files."""
    shape = subject.series.views[0][0].shape
    references = {}
    for kind in kinds:
        given, called = getattr(options, kind, None), _KINDS[kind]
        if not given and (planes := subject.series.metadata.references.get(kind)):
            sources = [planes[0].path]
        else:
            sources = [given] if given else _find(kind, listing, subject.series)
            planes = [plane for group in _file_groups(sources, kind) for plane in _of_channel(group, subject, kind)]
        source = some([str(given)] if given else [source.name for source in sources], 2)
        if odd := [plane for plane in planes if plane.shape != shape]:
            problem = f"The {called} {odd[0].path} has {size_text(odd[0].shape)}, but the views have {size_text(shape)}"
            if given:
                raise InputError(
                    f"{problem}.", Change(kind, purpose="With frames that were taken with the views' camera settings")
                )
            remarks.tell(
                Code.REFERENCE_MISMATCH,
                f"{problem}, so it was not used.",
                Action(f"Replace the {called}, or move it away."),
            )
        elif planes:
            frames = subject.reference_frames([[plane] for plane in planes], kind)
            kept = _agreeing(frames, kind)
            references[kind] = SelectedFrames(frames, kept).mean()
            if len(kept) < len(planes):
                remarks.tell(
                    Code.REFERENCES_LEFT_OUT,
                    f"{len(planes) - len(kept)} of the {len(planes)} frames in {source} disagree with the rest, and "
                    f"were left out of the {called}. The lamp or the specimen was not as it should be for them.",
                )
            planes = [planes[number] for number in kept]
            remarks.tell(
                Code(kind), f"The {called} is {f'the mean of {len(planes)} frames in ' * (len(planes) > 1)}{source}."
            )
    return references


def hot_pixels(picture: np.ndarray) -> np.ndarray:
    """True where a long dark exposure is far above its usual level, or where a mask is set."""
    level = np.median(picture)
    is_mask = level == 0 and np.all((picture == 0) | (picture == picture.max()))
    return picture > (0 if is_mask else level + _HOT_SIGMAS * max(spread(picture), 1.0))


def for_these_views(candidates: Sequence[Path], listing: Listing, series: Series) -> list[Path]:
    """Those whose names have most in common with the views', and that are not named for other views in the folder."""
    own = _tokens(f"{names.stem(series.views[0][0].path)} {series.name}")
    others = [group[0] for group in by_pattern(images(listing.folders[0])) if not names.role(names.stem(group[0]))]
    foreign = {word for file in others for word in names.words(names.stem(file))} - own
    scores = [len(tokens & own) - len(tokens & foreign) for tokens in (_tokens(names.stem(one)) for one in candidates)]
    return [one for one, score in zip(candidates, scores, strict=True) if score == max(scores) and score >= 0]


def _tokens(name: str) -> set[str]:
    """The words, and those with a number attached: "ch1" differs from "ch2"."""
    return {*names.words(name), *re.findall(r"[^\W\d_]+\d{1,2}(?!\d)", name.casefold())}


def _find(kind: str, listing: Listing, series: Series) -> list[Path]:
    views = set(listing.views)
    for folder in listing.folders:
        named = [
            entry
            for entry in entries(folder)
            if entry not in views
            and names.role(entry.name if entry.suffix.lower() not in FORMATS else names.stem(entry)) == kind
            and (entry.suffix.lower() in FORMATS or (entry.is_dir() and _images_in(entry)))
        ]
        if named and (fitting := for_these_views(named, listing, series)):
            return _best_format(fitting)
    return _imswitch_correction(kind, listing.folders[0].resolve())


def _imswitch_correction(kind: str, scan: Path) -> list[Path]:
    """ImSwitch keeps every scan's references in one folder. The last before the scan is taken, or else the next."""
    folders = [folder for folder in (scan / "Corrections", scan.parent / "Corrections") if folder.is_dir()]
    found = [file for folder in folders[:1] for file in images(folder) if names.role(names.stem(file)) == kind]
    if started := _IMSWITCH_TIME.search(scan.name):
        return [file for file in found if file.name[: len(started[0])] <= started[0]][-1:] or found[:1]
    return found[-1:]


def _images_in(folder: Path) -> list[Path]:
    """A folder's images, or those of the folders in it, as Micro-Manager leaves them."""
    inner = (entry for entry in entries(folder) if entry.is_dir() and not ndtiff.is_downsampled(entry))
    return images(folder) or [file for entry in inner for file in images(entry)]


def _best_format(paths: Sequence[Path]) -> list[Path]:
    """Without the PNG or JPEG previews of TIFF files."""
    ranks = [FORMATS.get(path.suffix.lower(), max(FORMATS.values())) for path in paths]
    return [path for path, rank in zip(paths, ranks, strict=True) if rank == max(ranks)]


def _file_groups(sources: Sequence[Path], kind: str) -> list[list[Path]]:
    files = []
    for source in sources:
        if not source.exists():
            raise InputError(f"{source} does not exist.", Change(kind, purpose="With the right path"))
        if not source.is_dir():
            files += stack_parts(source)
            continue
        inside = [file for file in _images_in(source) if _role(file) not in ("result", "sinogram")]
        inside = (
            [file for file in inside if _role(file) == kind] or [file for file in inside if not _role(file)] or inside
        )
        if not inside:
            raise InputError(f"{source} holds no {FORMAT_NAMES} files.", Change(kind, purpose="With the right path"))
        files += _best_format(inside)
    return by_pattern(dict.fromkeys(files))


def _role(file: Path) -> str | None:
    return names.role(names.stem(file))


def _of_channel(files: Sequence[Path], subject: Subject, kind: str) -> list[Plane]:
    """All the planes, unless the files have channels: then those of the subject's."""
    if subject.of == 1 and not numbering.is_micro_manager(files[0]) and len(files) > 1:
        return [plane for file in files for plane in read_header(file).planes]
    labelled, channel_names, metadata = label_planes(files, Remarks())
    if own := metadata.references.get(kind):
        return own
    keys = sorted({label.channel for label, _ in labelled}, key=names.natural_key)
    wanted = [key for key in keys if subject.series.name in (channel_names.get(key), key, f"channel {key}")]
    if len(keys) == subject.of and not wanted:
        wanted = [keys[subject.index]]
    if len(keys) == 1 or (len(keys) == len(labelled) and subject.of == 1):  # frames that were saved as channels
        wanted = keys
    if not wanted and subject.of == 1:
        raise InputError(f"{files[0]} has {len(keys)} channels, and the views have one. Save that channel on its own.")
    return [plane for label, plane in labelled if label.channel in wanted]


def _agreeing(frames: Frames, kind: str) -> np.ndarray:
    """The frames that are like the most plausible one: the darkest dark, or the smoothest of the others."""
    small = np.nan_to_num([cells(frames.read(number), _CELLS, _CELLS) for number in range(len(frames))], posinf=0)
    if len(frames) < 2 or kind == "hot" or small.shape[2] < 4:
        return np.arange(len(frames))
    levels, roughness = small.mean(axis=(1, 2)), np.abs(np.diff(small, 2)).mean(axis=(1, 2))
    lit = levels >= np.median(levels) / 2
    anchor = int(levels.argmin() if kind == "dark" else np.where(lit, roughness, np.inf).argmin())
    level = abs(float(levels[anchor])) or 1.0
    gains = np.ones(len(levels)) if kind == "dark" else np.clip(levels / level, 0.5, 2)  # a lamp may flicker
    differences = small - gains[:, None, None] * small[anchor]
    cell_noise = np.sort([noise(one) for one in differences])[1]
    counted = kind == "dark" and frames.read(0, slice(0, 1)).dtype.kind in "ui"
    allowed = 8 * cell_noise + max(_AGREEMENT[kind == "dark"] * level, _DARK_DRIFT_COUNTS * counted)
    # A few stray readings change a few cells. The lamp or the specimen changes many.
    return np.flatnonzero(np.quantile(np.abs(differences), 0.98, axis=(1, 2)) <= allowed)
