"""A command that is given a mutated file works or refuses it, and leaves every frame as it was."""

import contextlib
import json
import shutil
import tomllib

import pytest

import opt_scope
from benchmarks.qc import Beads
from opt_scope.api import catalogue
from opt_scope.errors import DeviceError, ScanError
from tests.protocols.benches import frame_bytes
from tests.stored.fuzzing import assert_survives, journal_mutants, json_mutants, number_mutants, toml_mutants


def mutants_of(file, count):
    text = file.read_text("utf-8")
    if file.suffix == ".json":
        return json_mutants(json.loads(text), count)
    if file.suffix == ".toml":
        return toml_mutants(tomllib.loads(text), count)
    return journal_mutants(text, count) if file.suffix == ".jsonl" else number_mutants(text, count)


@pytest.fixture
def new(tmp_path):
    """Gives a path that does not exist."""

    def emptied(name="result"):
        shutil.rmtree(tmp_path / "new", ignore_errors=True)
        return tmp_path / "new" / name

    return emptied


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("scan/scan.json", None),
        ("scan/journal.jsonl", None),
        ("finished/journal.jsonl", None),
        ("scan/geometry.csv", "geometry"),
        ("scan/settings.toml", "settings"),
    ],
)
def test_reconstruct(files, new, name, option):
    file = files / name

    def reconstruct():
        result = opt_scope.reconstruct(file.parent, new(), **{option: file} if option else {})
        opt_scope.open_volume(result.folder)

    assert_survives(file, reconstruct, mutants_of(file, 3))


@pytest.mark.parametrize("name", ["scan.json", "journal.jsonl"])
@pytest.mark.parametrize("release", ["today", "0.2.0"])
def test_resume(files, new, name, release):
    scan = files / "stopped"
    if release == "today":
        scan = shutil.copytree(files / "scan", files / "cut", ignore=shutil.ignore_patterns("000011.tif"))
    before = frame_bytes(scan)

    def resume():
        copy = shutil.copytree(scan, new())
        catalogue.describe(copy)
        # A value that could be true, but is not, shows as a stage that cannot go there or a specimen that has moved.
        with contextlib.suppress(DeviceError, ScanError):
            opt_scope.resume(copy, rig=None if release == "today" else files / "rig.toml")
            opt_scope.open_volume(copy)
        assert before.items() <= frame_bytes(copy).items()

    assert_survives(scan / name, resume, mutants_of(scan / name, 2))


@pytest.mark.parametrize(
    ("output", "options"),
    [
        ("a.ome.zarr", {"dtype": "uint16"}),
        ("a.ome.tif", {}),
        ("slices", {}),
        ("a.gif", {}),
        ("views", {"format": "projections"}),
    ],
)
def test_export(files, new, output, options):
    file = files / "scan/report.json"
    assert_survives(file, lambda: opt_scope.export(file.parent, new(output), **options), mutants_of(file, 3))


def test_batch(files):
    opt_scope.batch([files / "scan"], files / "batch")
    file = files / "batch/scan/report.json"

    def batch():
        (outcome,) = opt_scope.batch([files / "scan"], files / "batch")
        if outcome.error:
            raise outcome.error

    assert_survives(file, batch, mutants_of(file, 30))


@pytest.mark.slow
def test_qc(tmp_path, new, monkeypatch):
    """The beads are measured once, since the history has no part in that."""
    Beads().write(tmp_path / "beads")
    file = tmp_path / "history.json"
    figures = opt_scope.qc(tmp_path / "beads", new(), history=file).figures
    monkeypatch.setattr("opt_scope.api.qc.checking._measured", lambda *_: figures)
    file.write_text(file.read_text().replace("beads", "earlier"))

    def qc():
        opt_scope.qc(tmp_path / "beads", new(), history=shutil.copy(file, tmp_path / "copy.json"))

    assert_survives(file, qc, mutants_of(file, 30))
