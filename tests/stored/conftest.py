import shutil
from pathlib import Path

import pytest

import opt_scope

RELEASED = Path(__file__).parents[1] / "released" / "0.2.0"


@pytest.fixture(scope="session")
def _files(tmp_path_factory):
    folder = shutil.copytree(RELEASED, tmp_path_factory.mktemp("stored") / "files")
    opt_scope.scan(folder / "protocol.toml", folder / "scan", rig=folder / "rig.toml", specimen="E10")
    return folder


@pytest.fixture
def files(_files, tmp_path):
    """The small files of a release, and in scan/ the same scan as it is stored today."""
    return shutil.copytree(_files, tmp_path / "files")
