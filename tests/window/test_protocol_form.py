import pytest
from PyQt6.QtWidgets import QFileDialog

from opt_scope import ChannelPlan, Protocol
from opt_scope.gui.protocol_form import ProtocolForm
from opt_scope.presets import presets
from opt_scope.protocols.model import load_protocol
from tests.protocols.benches import GFP, WHITE

UNUSUAL = Protocol(
    angles=(0, 1 / 3, 200.5),
    order="interleaved",
    live=False,
    prepare={"centre_on_px": (10.5, 20), "references": "darks"},
    channels=[
        ChannelPlan(name=" <b>µ & m, 2", mode="fluorescence", lamp="no such", colour="#ff0000", average=3),
        ChannelPlan(name="auto", mode="brightfield", exposure_ms=0.1 + 0.2, lamp_only_while_exposing=True),
    ],
    time_lapse={"points": 3, "interval_s": 7},
    processing={"axis": {"auto": 40.5}, "motion": "none", "output": {"crop": "1:9,:,:", "bin": 2}},
)


@pytest.fixture
def form(themed, qtbot):
    form = ProtocolForm()
    qtbot.addWidget(form)
    form.put(Protocol(channels=[GFP, WHITE]))
    return form


def test_every_protocol_comes_back_as_it_went_in(form):
    for protocol in (UNUSUAL, *map(load_protocol, presets("protocol")), UNUSUAL):
        form.put(protocol)
        assert form.protocol == protocol


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("views", " 200 ", 200),
        ("range_deg", "180.0", 180),
        ("angles", "Golden", "golden"),
        ("angles", "[0, 45.5,90, ]", (0, 45.5, 90)),
        ("views", "Auto", "auto"),
        ("views", "1", "a whole number from 2 to"),
        ("views", "", "a whole number from 2 to"),
        ("range_deg", "180,5", 180.5),
        ("range_deg", "180,5,", "valid number"),
        ("range_deg", "nan", "finite"),
        ("angles", "0,5 1,5", (0.5, 1.5)),
        ("angles", "0 x", "a list of 2 to"),
    ],
)
def test_typed_values_are_taken_or_marked_in_place(form, key, text, expected):
    field = form.forms[()].fields[key]
    field.editor.setText(text)
    if form.protocol:
        assert getattr(form.protocol, key) == expected
    else:
        assert expected in field.problem.text()
        assert form.tabText(0) == "⚠ Views"


def test_channels_are_added_removed_and_checked(form):
    form.add_button.click()
    assert [channel.name for channel in form.protocol.channels] == ["gfp", "white", "channel 3"]
    form.channels[2].fields["exposure_ms"].editor.setText("-1")
    assert [bool(one.fields["exposure_ms"].problem.text()) for one in form.channels] == [False, False, True]
    form.channels[2].fields["exposure_ms"].editor.setText("5")
    form.channels[2].fields["name"].editor.setText("GFP")
    assert form.protocol is None
    assert "same name" in form.problem
    form.channel_tabs.setCurrentIndex(0)
    form.remove_button.click()
    assert [(one.name, one.exposure_ms) for one in form.protocol.channels] == [("white", 15), ("GFP", 5)]


def test_the_cost_follows_the_form_and_a_saved_protocol_is_the_commands_own(open_window, tmp_path, monkeypatch):
    operator = open_window()
    scan, views = operator.window.scan, operator.window.scan.panel.form.forms[()].fields["views"]
    operator.plan(views=100)
    operator.until(lambda: "gfp 2" in scan.cost.text())
    operator.type(views.editor, "x")
    assert not scan.start_button.isEnabled() and not scan.panel.save_button.isEnabled()
    operator.type(views.editor, 1000)
    operator.until(lambda: "gfp 2." in scan.cost.text())
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / "mine"), ""))
    operator.press(scan.panel.save_button)
    assert load_protocol(tmp_path / "mine.toml") == load_protocol(tmp_path / "plan.toml", views=1000)

    (tmp_path / "mine.toml").write_text("veiws = 3")
    scan.panel.load(str(tmp_path / "mine.toml"))
    assert "Did you mean 'views'" in operator.message
    assert scan.panel.form.protocol.views == 1000


def test_a_used_folder_is_left_alone(open_window):
    operator = open_window()
    scan, folder = operator.window.scan, operator.plan()
    (folder / "raw").mkdir(parents=True)
    operator.start()
    assert operator.window.review.result.folder.name == "scan-001 (2)"
    assert [path.name for path in folder.iterdir()] == ["raw"]
    assert not scan.resume_button.isEnabled()


def test_the_rig_the_protocol_and_the_folder_are_remembered(open_window, camera, tmp_path):
    (tmp_path / "window.json").write_text("[damaged")
    first = open_window(name="Bench 2")
    first.plan()
    first.type(first.window.scan.panel.form.forms[()].fields["views"].editor, 77)
    camera.fail_at = 1
    first.type(first.window.scan.destination.data.editor, tmp_path)
    first.start()
    first.window.close()
    first.until(lambda: not first.window.isVisible())
    window = open_window().window
    assert window.windowTitle() == "opt-scope: Bench 2"
    assert (window.scan.panel.file.currentText(), window.scan.panel.edited.text()) == ("plan.toml", "edited")
    assert window.scan.panel.form.protocol.views == 77
    assert window.scan.destination.folder() == tmp_path / "scan-001 (2)"


def test_the_keys_of_the_closed_loop_are_typed_and_kept(form):
    typed = {"exposure_ms": "5, 50", "focus_sweep_um": "-400, 0, 400", "max_light_s": "90", "power_percent": "40"}
    for key, text in typed.items():
        form.channels[0].fields[key].editor.setText(text)
    form.forms[()].fields["views"].editor.setText("auto")
    form.forms["auto_views",].fields["resolution_um"].editor.setText("25")
    form.forms["camera",].fields["region_px"].editor.setText("0, 8, 64, 48")
    protocol, channel = form.protocol, form.protocol.channels[0]
    assert (protocol.views, protocol.auto_views.resolution_um, protocol.camera.region_px) == (
        "auto",
        25,
        (0, 8, 64, 48),
    )
    assert [getattr(channel, key) for key in typed] == [(5, 50), (-400, 0, 400), 90, 40]
    form.put(protocol)
    assert form.protocol == protocol
