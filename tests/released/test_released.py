"""What a release stored still opens, and what it offered is still there.

Each folder here was written by the release that it is named for, and is never edited. `python -m
tests.released.test_released` prints the public names and flags, for the next release's interface.txt.
"""

import inspect
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import typer

import opt_scope
from opt_scope.cli import app
from opt_scope.storage.calibration import load_calibration
from tests.protocols.benches import frame_bytes
from tests.support import correlation


@pytest.fixture(params=sorted(Path(__file__).parent.glob("[0-9]*")), ids=lambda folder: folder.name)
def release(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "release")


def interface():
    for name in opt_scope.__all__:
        thing = getattr(opt_scope, name)
        yield name
        members = {name: thing}
        if inspect.isclass(thing):
            members = {
                f"{name}.{key}": value for key, value in vars(thing).items() if not key.startswith(("_", "model_"))
            }
            fields = getattr(thing, "model_fields", None) or getattr(thing, "__dataclass_fields__", {})
            yield from (*members, *(f"{name}.{field}" for field in fields))
        for key, member in members.items():
            for place, parameter in (
                enumerate(inspect.signature(member).parameters.values()) if inspect.isfunction(member) else ()
            ):
                if parameter.name != "self" and parameter.kind is not parameter.VAR_KEYWORD:
                    yield f"{key}({'*' if parameter.kind is parameter.KEYWORD_ONLY else place}: {parameter.name})"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"opt-scope {name}"
        yield from (f"opt-scope {name} {flag}" for one in command.params for flag in one.opts if flag.startswith("-"))


def assert_same_volumes(folder, stored):
    now, then = opt_scope.open_volume(folder), opt_scope.open_volume(stored)
    assert (now.shape, now.voxel_size_um) == (then.shape, then.voxel_size_um)
    for channel in range(then.shape[0]):
        assert correlation(now[channel], then[channel]) > 0.98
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


def test_a_stopped_scan_resumes(release):
    before = frame_bytes(release / "stopped")
    opt_scope.resume(release / "stopped", rig=release / "rig.toml")
    assert before.items() < frame_bytes(release / "stopped").items()
    assert_same_volumes(release / "stopped", release / "finished")


def test_its_rig_scenario_calibration_and_protocol_scan_as_they_did(release, tmp_path):
    opt_scope.scan(release / "protocol.toml", tmp_path / "scan", rig=release / "rig.toml")
    assert_same_volumes(tmp_path / "scan", release / "finished")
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
