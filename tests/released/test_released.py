"""What a release stored still opens, and what it offered is still there.

Each folder here was written by the release that it is named for, and is never edited. `python -m
tests.released.test_released` prints the public names and flags, for the next release's interface.txt.
"""

import dataclasses
import inspect
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import tifffile
import typer
from scipy import ndimage
from skimage.registration import phase_cross_correlation

import opt_scope
from opt_scope.cli import app
from opt_scope.storage.calibration import load_calibration
from tests.protocols.benches import frame_bytes
from tests.support import correlation


@pytest.fixture(params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def interface():
    """Each public name, member, argument with its default, command and flag, as a line."""
    for name in opt_scope.__all__:
        thing = getattr(opt_scope, name)
        yield name
        if inspect.isclass(thing):
            yield from _class_interface(name, thing)
        else:
            yield from _arguments(name, thing)
    group = typer.main.get_command(app)
    context = group.make_context("opt-scope", ["demo"])
    for name in group.list_commands(context):
        yield f"opt-scope {name}"
        parameters = group.get_command(context, name).params
        yield from (f"opt-scope {name} {flag}" for one in parameters for flag in one.opts if flag.startswith("-"))


def _class_interface(name, kind):
    ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("opt_scope")]
    members = {key: getattr(kind, key, None) for base in ours for key in vars(base) if key[0] != "_"}
    fields = getattr(kind, "model_fields", None) or getattr(kind, "__dataclass_fields__", {})
    yield from (f"{name}.{key}" for key in (*members, *fields) if not key.startswith("model_"))
    yield from (f"{name} is a {base.__name__}" for base in kind.__mro__[1:] if _is_public(base))
    if inspect.isabstract(kind):  # a new abstract method would break every driver
        yield f"{name} needs {', '.join(sorted(kind.__abstractmethods__))}"
    if dataclasses.is_dataclass(kind):
        yield from _arguments(name, kind)
    for key, member in members.items():
        if inspect.isroutine(member) and not key.startswith("model_"):
            yield from _arguments(f"{name}.{key}", member)


def _is_public(kind):
    return kind.__name__ in opt_scope.__all__ or kind is ValueError


def _arguments(name, function):
    """The line with all required arguments changes if one is added, or loses its default."""
    parameters = [one for one in inspect.signature(function).parameters.values() if one.kind is not one.VAR_KEYWORD]
    yield f"{name} requires ({', '.join(one.name for one in parameters if one.default is one.empty)})"
    for place, one in enumerate(parameters):
        plain = isinstance(one.default, str | int | float | None)
        yield f"{name}({'*' if one.kind is one.KEYWORD_ONLY else place}: {one.name}{f'={one.default!r}' * plain})"


def assert_same_volumes(folder, stored, recentred=False):
    """A new scan centres the specimen for itself, and may put it a part of a voxel from where the stored one did."""
    now, then = opt_scope.open_volume(folder), opt_scope.open_volume(stored)
    assert (now.shape, now.voxel_size_um) == (then.shape, then.voxel_size_um)
    for channel in range(then.shape[0]):
        shift = (
            phase_cross_correlation(then[channel], now[channel], upsample_factor=20, normalization=None)[0] * recentred
        )
        assert np.abs(shift).max() < 0.5
        assert correlation(ndimage.shift(now[channel], shift), then[channel]) > 0.98
        assert now[channel].sum() == pytest.approx(then[channel].sum(), rel=0.05)


def test_every_name_and_flag_is_still_there(release):
    assert set((release / "interface.txt").read_text().splitlines()) - set(interface()) == set()


def test_a_finished_scan_gives_its_volume_again(release, tmp_path):
    stored = opt_scope.read_result(release / "finished")
    again = opt_scope.reconstruct(stored.folder, tmp_path / "again")
    assert_same_volumes(again.folder, stored.folder)
    for now, then in zip(again.report["channels"], stored.report["channels"], strict=True):
        assert (now["name"], now["self_check"]) == (then["name"], then["self_check"])
        assert now["corrections"]["response"] == "calibration"


def test_its_settings_and_geometry_are_taken_back(release, tmp_path):
    scan = release / "finished"
    again = opt_scope.reconstruct(
        scan, tmp_path / "again", settings=scan / "settings.toml", geometry=scan / "geometry.csv"
    )
    assert_same_volumes(again.folder, scan)
    assert (again.report["settings"]["filter"], again.report["channels"][0]["motion"]) == ("hann", "file")


@pytest.mark.parametrize("name", ["finished", "zarr"])
def test_a_result_opens_whole_and_can_be_exported(release, name, tmp_path):
    result, volume = opt_scope.read_result(release / name), opt_scope.open_volume(release / name)
    assert result.report == json.loads((release / name / "report.json").read_bytes())
    assert [channel.name for channel in volume.channels] == ["gfp", "white"]
    stored = tifffile.imread(release / "finished/volume.ome.tif")
    np.testing.assert_allclose(volume, stored, atol=1e-4 * stored.max())
    exported = opt_scope.export(result.folder, tmp_path / "copy.ome.tif", dtype="float32")
    np.testing.assert_array_equal(tifffile.imread(exported), volume)


LATER = "format_version = 99\nlaser = 1"


@pytest.mark.parametrize(
    ("file", "text", "arguments"),
    [
        ("rig.toml", LATER, "check --rig rig.toml"),
        ("scenario.toml", LATER, "check --rig rig.toml"),
        ("protocol.toml", LATER, "scan protocol.toml -o new"),
        ("protocol.toml", f"[processing]\n{LATER}", "scan protocol.toml -o new"),
        ("settings.toml", LATER, "reconstruct finished -o new --settings settings.toml"),
        ("geometry.csv", "laser,format_version\n1,99", "reconstruct finished -o new --geometry geometry.csv"),
        ("stopped/scan.json", '{"format_version": 99, "laser": 1}', "resume stopped"),
        ("zarr/report.json", '{"format_version": 99, "laser": 1}', "export zarr -o new"),
    ],
)
def test_a_file_from_a_later_release_asks_for_an_upgrade(release, command, monkeypatch, file, text, arguments):
    monkeypatch.chdir(release)
    (release / file).write_text(text)
    status, printed = command(*arguments.split())
    assert status == 2
    assert "Upgrade opt-scope" in printed
    assert "laser" not in printed


def test_a_calibration_from_a_later_release_asks_for_an_upgrade(tmp_path):
    np.savez(tmp_path / "camera.npz", format_version=99, laser=1)
    with pytest.raises(opt_scope.InputError, match="Upgrade opt-scope"):
        load_calibration(tmp_path / "camera.npz")


def test_a_stopped_scan_resumes(release):
    before = frame_bytes(release / "stopped")
    opt_scope.resume(release / "stopped", rig=release / "rig.toml")
    assert before.items() < frame_bytes(release / "stopped").items()
    assert_same_volumes(release / "stopped", release / "finished")


def test_its_rig_scenario_calibration_and_protocol_scan_as_they_did(release, tmp_path):
    opt_scope.scan(release / "protocol.toml", tmp_path / "scan", rig=release / "rig.toml")
    assert_same_volumes(tmp_path / "scan", release / "finished", recentred=True)
    with np.load(release / "calibration.npz") as stored:
        assert np.array_equal(load_calibration(release / "calibration.npz").gain, stored["gain"])
    written = tomllib.loads((release / "protocol.toml").read_text())
    used = json.loads((tmp_path / "scan/scan.json").read_bytes())["protocol"]
    assert all(one.items() <= other.items() for one, other in zip(written["channels"], used["channels"], strict=True))


@pytest.mark.parametrize("name", ["zaber", "grbl", "arduino"])
def test_its_serial_rigs_connect(release, name):
    assert opt_scope.check(release / f"rig-{name}.toml", move=True).ok


if __name__ == "__main__":
    print(*sorted(set(interface())), sep="\n")
