from types import SimpleNamespace

import pytest
import tifffile

import opt_scope
from tests.protocols.benches import connected, protocol
from tests.support import even_angles, record, small_bench, truth


def save(channel, folder):
    folder.mkdir(parents=True)
    for view in range(len(channel.frames)):
        tifffile.imwrite(folder / f"view{view:03d}.tif", channel.frames.read(view))
    for kind in ("dark", "flat", "background"):
        if getattr(channel, kind) is not None:
            tifffile.imwrite(folder / f"{kind}.tif", getattr(channel, kind))
    return folder


@pytest.fixture(scope="session")
def specimen(tmp_path_factory):
    """Two channels as folders of views, their truth, and their result with the default settings."""
    root, bench = tmp_path_factory.mktemp("specimen"), small_bench()
    gfp = save(record(bench, "blue", even_angles(90)), root / "gfp")
    white = save(record(bench, "white", even_angles(90)), root / "white")
    result = opt_scope.reconstruct([gfp, white], root / "result", pixel_size_um=36)
    volume = tifffile.imread(result.volume_path)
    return SimpleNamespace(
        gfp=gfp, white=white, result=result, volume=volume, truth=[truth(bench, "blue"), truth(bench, "white")]
    )


@pytest.fixture(scope="session")
def quick():
    """Options that leave out the searches, for tests that are about something else."""
    return {"axis": 50.8, "motion": "none", "pixel_size_um": 36}


@pytest.fixture(scope="session")
def plain(specimen, quick, tmp_path_factory):
    """The fluorescence channel's volume under `quick`."""
    return tifffile.imread(opt_scope.reconstruct(specimen.gfp, tmp_path_factory.mktemp("plain"), **quick).volume_path)


@pytest.fixture(scope="session")
def scan_folder(tmp_path_factory):
    """A finished scan whose protocol has settings of its own."""
    folder = tmp_path_factory.mktemp("scanned") / "scan"
    with connected() as bench:
        bench.scan(protocol(views=24, processing={"filter": "hann"}), folder)
    return folder
