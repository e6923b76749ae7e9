import re

import numpy as np
import pytest

from opt_scope import DeviceError, ScanError
from opt_scope.simulators.optics import to_frame
from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, codes, connected, protocol, true_offsets_px, volume
from tests.support import correlation, move, small_bench, truth

FULL = {"rows": 320, "columns": 256, "pixel_size_um": 12}


@pytest.mark.parametrize("channel", [WHITE, GFP], ids=["brightfield", "fluorescence"])
@pytest.mark.parametrize(
    ("tables", "rig", "limit_px"),
    [
        ({}, {}, 0.25),
        ({"seed": 3, "specimen": {"kind": "blobs", "size_um": 3000}}, {"lift": None}, 0.25),
        ({"optics": {"blur_px": 2.5}}, {}, 0.5),  # the spread of a pillbox of radius 5
        ({"faults": {"dust": 25}}, {}, 0.25),
        ({"faults": {"dust": 12}, "seed": 1}, {"lift": None}, 0.5),
        ({"specimen": {"offset_um": (1350, -1100)}}, {}, 0.25),
        ({"specimen": {"kind": "blobs", "size_um": 5000, "offset_um": (100, 60)}}, {}, 0.25),
        ({"specimen": {"kind": "tube", "offset_um": (150, -90)}}, {"lift": None}, 0.5),
    ],
    ids=["clean", "no-flat", "blurred", "dust", "dust-no-flat", "partly-out", "fills-the-frame", "in-a-tube"],
)
def test_centres_the_outline(channel, tables, rig, limit_px):
    tables = tables | {"optics": FULL | tables.get("optics", {}), "specimen": OFF_CENTRE | tables.get("specimen", {})}
    sim = small_bench(**tables)
    with connected(sim, **rig) as bench:
        found = bench.centre(channel)
    assert found.centred
    assert np.abs(true_offsets_px(sim)).max() < limit_px
    assert found.axis_px == pytest.approx(127.5 + 3.3, abs=limit_px)
    assert not sim.lit


@pytest.mark.parametrize("channel", [WHITE, GFP], ids=["brightfield", "fluorescence"])
def test_centres_from_partly_out_of_a_small_frame(channel):
    sim = small_bench(specimen={"offset_um": (1350, -1100)})
    with connected(sim) as bench:
        bench.centre(channel)
    assert np.abs(true_offsets_px(sim)).max() < 0.25


@pytest.mark.parametrize("axes", [((-1, 0), (0, 1)), ((0, 1), (1, 0)), ((1.2, 1.2), (-1.2, 1.2))])
@pytest.mark.parametrize("side", ["right", "left"])
def test_learns_the_stage_instead_of_trusting_it(axes, side):
    sim = small_bench(optics=FULL, specimen=OFF_CENTRE, mechanics={"xy_axes": axes, "near_side_moves": side})
    furthest_um, events = [], []

    def on_event(event):
        events.append(event)
        furthest_um.append(np.linalg.norm(sim.placement().shift_um))

    with connected(sim, on_event=on_event) as bench:
        bench.centre(WHITE)
    assert np.abs(true_offsets_px(sim)).max() < 0.25
    assert max(furthest_um) <= furthest_um[0] + 1
    assert ("pixel-size" in codes(events)) == (axes[0][0] == 1.2)


def test_lost_steps_are_not_taken_for_another_pixel_size():
    sim, events = small_bench(optics=FULL, specimen=OFF_CENTRE, mechanics={"lost_steps": 0.04}), []
    with connected(sim, on_event=events.append) as bench:
        bench.centre(WHITE)
    assert "pixel-size" not in codes(events)


@pytest.mark.parametrize("channel", [WHITE, GFP], ids=["brightfield", "fluorescence"])
@pytest.mark.parametrize("pixel_size_um", [10, 4])
def test_a_specimen_wider_than_the_frame_gets_a_warning_and_stays_in_view(channel, pixel_size_um):
    sim, events = small_bench(optics={"pixel_size_um": pixel_size_um}, specimen={"kind": "blobs"}), []
    with connected(sim, on_event=events.append) as bench:
        assert not bench.centre(channel).centred
    assert codes(events) == {"not-centred"}
    assert (sim.x.position(), sim.y.position()) == (0, 0)


def test_finds_a_specimen_that_is_out_of_view_at_first():
    sim = small_bench(optics=FULL, specimen={"offset_um": (2600, 300), "size_um": 2000})
    with connected(sim, xy={"x_limits_um": (-4000, 4000)}) as bench:
        bench.centre(WHITE)
    assert np.abs(true_offsets_px(sim)).max() < 0.25


@pytest.mark.parametrize("side", ["right", "left"])
def test_follows_the_orbit_with_a_stage_beneath_the_rotor(side, tmp_path):
    mechanics = {"xy_mounted": "under-rotor", "xy_axes": ((0, -1), (1, 0)), "near_side_moves": side}
    sim = small_bench(specimen={"offset_um": (500, -400)}, mechanics=mechanics)
    places_um = []

    def on_event(event):
        if hasattr(event, "view"):
            places_um.append(sim.placement().shift_um[:2])

    xy = {"mounted": "under-rotor", "toward_camera": "-x"}
    with connected(sim, on_event=on_event, xy=xy, rotation={"near_side_moves": side}) as bench:
        result = bench.scan(protocol(WHITE, views=60, prepare={"centre": True}), tmp_path)
    assert np.ptp(places_um, axis=0).max() < 160  # sideways and in depth. Its orbit was 1280 µm across
    assert result.report["channels"][0]["axis_px"] == pytest.approx(47.5, abs=0.3)
    on_rotor = small_bench()
    with connected(on_rotor) as bench:
        bench.centre(WHITE)
    assert correlation(volume(tmp_path)[0], truth(on_rotor, "white")) > 0.88


@pytest.mark.parametrize(("real", "stated"), [("on-rotor", "under-rotor"), ("under-rotor", "on-rotor")])
def test_a_wrongly_stated_mounting_is_named(real, stated):
    sim = small_bench(specimen=OFF_CENTRE, mechanics={"xy_mounted": real})
    with connected(sim, xy={"mounted": stated}) as bench, pytest.raises(ScanError, match=real):
        bench.centre(WHITE)
    assert (sim.x.position(), sim.y.position()) == (0, 0)


def test_tells_the_operator_how_to_move_a_manual_stage():
    sim = small_bench(specimen=OFF_CENTRE)

    def operator(request):
        angle, distance_um, side = re.match(r"At (\d+)°, move the specimen (\d+) µm to the (\w+)", request).groups()
        assert sim.rotation.position() == int(angle)
        motor = sim.x if angle == "0" else sim.y
        move(sim, motor, motor.position() + 0.8 * int(distance_um) * (1 if side == "right" else -1))

    with connected(sim, operator=operator, xy={"driver": "manual"}) as bench:
        assert bench.centre(WHITE).centred
    assert np.abs(true_offsets_px(sim)).max() < 1.1


def test_a_chosen_point_replaces_the_centre_of_mass():
    sim = small_bench(specimen=OFF_CENTRE)

    def columns():
        found = []
        for angle_deg in (0, 90):
            move(sim, sim.rotation, angle_deg)
            found.append((to_frame(sim.scenario.optics, sim.placement()) @ [340, 300, -816, 1])[0])  # an eye
        return found

    point_px = columns()
    with connected(sim) as bench:
        bench.centre(WHITE, point_px=point_px)
    assert columns() == pytest.approx([47.5 + 3.3] * 2, abs=0.25)


@pytest.mark.parametrize("channel", [WHITE, GFP], ids=["brightfield", "fluorescence"])
@pytest.mark.parametrize(("dust", "rig"), [(0, {}), (0, {"lift": None}), (30, {}), (30, {"lift": None})])
def test_stops_when_there_is_no_specimen(channel, dust, rig):
    sim = small_bench(specimen={"kind": "none"}, faults={"dust": dust})
    with connected(sim, **rig) as bench, pytest.raises(ScanError, match="no specimen in view"):
        bench.centre(channel)
    assert (sim.x.position(), sim.y.position(), sim.lit) == (0, 0, set())


def test_never_leaves_the_limits():
    sim = small_bench(specimen={"offset_um": (600, 0)})
    with connected(sim, xy={"x_limits_um": (-300, 300)}) as bench, pytest.raises(DeviceError, match="limits"):
        bench.centre(WHITE)
    assert sim.x.position() == 0


def test_the_command_gives_the_moves_and_a_picture(command, tmp_path):
    status, printed = command("centre", "--measure", "--exposure", 15, "-o", tmp_path / "lines.png")
    assert status == 0
    assert float(re.search(r"column ([\d.]+\d)", printed)[1]) == pytest.approx(133.8, abs=0.25)
    assert re.search(r"At 0°, move the specimen 2[12]\d µm to the left", printed)
    assert (tmp_path / "lines.png").stat().st_size > 10_000
