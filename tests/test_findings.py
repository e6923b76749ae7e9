"""Findings carry their remedies as data, and the report gives only the advice that is still worth giving."""

import json
import pickle
from dataclasses import asdict, replace

import pytest
import tifffile

import opt_scope
from opt_scope.api.stored.options import gather
from opt_scope.cli.terminal import print_result, remarks_on
from opt_scope.codes import Code
from opt_scope.findings import Action, Change, Command, Edit, Finding, sentence
from opt_scope.processing.record import Record
from opt_scope.processing.settings import Settings
from opt_scope.report import page, summary
from opt_scope.report.advice import said_once, untried
from opt_scope.report.wording import headline, resolution
from opt_scope.storage.journal import JournalWriter, read_journal
from opt_scope.verdict import next_step, verdict
from tests.support import even_angles, record, small_bench

MARKERLESS = Change("motion", "markerless", "For this scan", mends=True)
MOVED = Code.VIEWS_DISPLACED.finding("It moved.", Action("Fix it."), MARKERLESS, severity="rescan")
EVERY_KIND = Code.DUST.finding(
    "Dust.", Action("Clean it."), Change("bin", 2), Change("stitch", True), Change.leave_out("axis"),
    Edit("views", 41), Command("resume", "scan"), channel="gfp", refused=Change("motion", "beads"),
)  # fmt: skip


@pytest.mark.parametrize(
    ("remedies", "expected"),
    [
        ([Change("flat", purpose="For true attenuations")], "For true attenuations, give --flat."),
        ([Change("range", 180.0), Change("stitch", True)], "Give --range 180. Give --stitch."),
        ([Change("range", None, "If not"), Change("angles", None, "If not")], "If not, give --range or --angles."),
        ([Change("na", None, "So"), Change("deconvolve", False, "So")], "So, give --na, or leave out --deconvolve."),
        ([Change("corrections.dust", False)], "Give --set corrections.dust=false."),
        ([Change("fusion", False)], "Give --set fusion=false."),
        ([Edit("rotation", "stepped")], 'Set rotation = "stepped" in the protocol.'),
        ([Command("resume", "scan", "To go on")], "To go on, run `opt-scope resume scan`."),
    ],
)
def test_the_command_line_words_a_remedy_with_its_flag(remedies, expected):
    assert sentence("", remedies) == expected


def test_a_code_is_its_stored_string_and_gives_its_severity():
    assert all(code.name == code.upper().replace("-", "_") for code in Code)
    assert MOVED.message == "It moved. Fix it. For this scan, give --motion markerless."
    record = Record()
    record.tell(Code.DUST, "Dust.")
    record.tell(Code.FLICKER, "Flicker.", Action("Change the lamp."))
    assert record.findings[0] == Finding("dust", "Dust.")
    assert (record.findings[1].severity, record.findings[1].message) == ("note", "Flicker. Change the lamp.")


def test_a_message_that_a_program_replaces_is_the_one_shown():
    changed = replace(MOVED, message="Other words.")
    assert (changed.statement, changed.remedies) == ("Other words.", ())
    assert MOVED.restated("It slid.").message == "It slid. Fix it. For this scan, give --motion markerless."


def test_remedies_survive_the_journal_and_the_report(tmp_path):
    path = tmp_path / "journal.jsonl"
    path.write_text('{"kind": "finding", "code": "laser", "message": "Old.", "severity": "note", "channel": null}\n')
    journal = JournalWriter(path)
    journal.append(EVERY_KIND)
    journal.close()
    assert read_journal(path) == [Finding("laser", "Old.", "note"), EVERY_KIND]
    assert read_journal(path)[1].remedies[2].value is True
    assert Finding(**json.loads(json.dumps(asdict(EVERY_KIND)))) == EVERY_KIND


def test_a_remedy_of_a_later_release_leaves_the_message():
    stored = asdict(MOVED) | {"remedies": [{"telephone": 112}]}
    assert Finding(**stored).message == Finding(**stored).statement == MOVED.message


def test_an_error_keeps_its_remedies_between_processes():
    for error in (
        opt_scope.InputError("No.", Change("flat")),
        opt_scope.DeviceError("xy", "no.", Command("check --home")),
        opt_scope.errors.NoSpecimenError("No."),
    ):
        again = pickle.loads(pickle.dumps(error))
        assert (str(again), again.remedies, len(again.remedies)) == (str(error), error.remedies, 1)
    assert (opt_scope.InputError("No.").args, opt_scope.InputError("No.").remedy) == (("No.",), "")


@pytest.mark.parametrize(
    ("findings", "expected"),
    [
        ([], ("good", "none")),
        ([Code.DUST.finding("", MARKERLESS), Code.FLICKER.finding("", MARKERLESS)], ("good", "none")),
        ([Finding("from-a-lab", "")], ("usable", "none")),
        ([replace(MOVED, severity="warning")], ("usable", "reconstruct")),
        ([MOVED, Code.NOISY.finding("")], ("rescan", "reconstruct")),
        ([MOVED, Code.BLANK.finding("")], ("rescan", "scan")),
        ([MOVED.with_remedies(replace(MARKERLESS, mends=False))], ("rescan", "scan")),
    ],
)
def test_the_next_step_is_to_reconstruct_only_if_that_mends_all_that_decides(findings, expected):
    assert (verdict(findings), next_step(findings)) == expected


@pytest.mark.parametrize(
    ("change", "options", "kept"),
    [
        (MARKERLESS, {}, True),
        (MARKERLESS, {"motion": "markerless"}, False),
        (MARKERLESS, {"motion": "beads"}, True),
        (Change("axis", "auto"), {}, False),
        (Change("axis", "auto"), {"axis": {"gfp": 30}}, True),
        (Change.leave_out("axis"), {"axis": {"white": 30}}, False),
        (Change("range"), {"range_deg": 180}, False),
        (Change("range"), {"range_deg": "auto"}, True),
        (Change("range", 180), {"range_deg": 180}, False),
        (Change("range", 300), {"range_deg": 180}, True),
        (Change("mode"), {"mode": ["fluorescence", "auto"]}, False),
        (Change("mode"), {"mode": ["auto", "brightfield"]}, True),
        (Change("flat"), {}, True),
        (Change("corrections.dust", True), {}, False),
        (Change("corrections.dust", True), {"overrides": {"corrections.dust": False}}, True),
    ],
)
def test_advice_does_not_repeat_an_option_that_was_used(change, options, kept):
    finding = Code.NOISY.finding("Noisy.", change, channel="gfp")
    (left,) = untried([finding], gather(2, {}, options), ["gfp", "white"])
    assert left.message == (finding.message if kept else "Noisy.")


@pytest.mark.parametrize(
    ("refused", "step"),
    [(Change("motion", "markerless"), "scan"), (Change("motion"), "scan"), (Change("motion", "beads"), "reconstruct")],
)
def test_advice_does_not_name_an_option_that_was_refused(refused, step):
    left = untried([MOVED, Code.MOTION_VIEWS.finding("No.", refused=refused)], Settings(), ["gfp"])
    assert next_step(left) == step
    assert ("markerless" in left[0].message) == (step == "reconstruct")


def test_each_remedy_is_given_once():
    rough = Code.MOTION_ROUGH.finding("Rough.", Change("motion", "markerless"), Change("bin", 2), Action("Fix it."))
    assert [one.message for one in said_once([MOVED, rough])] == [MOVED.message, "Rough. Give --bin 2."]


def test_resolution_is_a_figure_only_where_it_was_measured():
    channel = {"resolution_px": 3.456, "resolution_um": 1234.5}
    assert resolution(channel) == resolution(channel | {"resolution_limit": "measured"}) == "3.5 px (1230 µm)"
    assert resolution(channel | {"resolution_limit": "pixels"}) == "limited by the pixels"
    assert resolution({}) == ""


def test_the_page_gives_figures_sensible_digits():
    table = {"unrest_px": 0.0001113, "sharpness": 2.272, "axis_px": 1023.4567, "error": 0.123456, "gain": 1.23456}
    assert [text for _, text in page._in_words(table)] == ["0 px", "1023.46 px", "0.123", "1.23"]


def test_every_front_end_says_to_reconstruct_again_where_that_mends_the_volume(tmp_path, monkeypatch, capsys):
    frames = record(small_bench(), "blue", even_angles(36), references=False).frames
    tifffile.imwrite(tmp_path / "views.tif", list(map(frames.read, range(36))))
    streaked = Code.TOO_FEW_VIEWS.finding("Streaked.", Change("filter", "hann", mends=True), severity="rescan")
    monkeypatch.setattr(summary, "_findings", lambda channel: [replace(streaked, channel=channel.label.name)])
    own = summary._channel
    monkeypatch.setattr(summary, "_channel", lambda *given: own(*given) | {"resolution_limit": "pixels"})

    result = opt_scope.reconstruct([tmp_path / "views.tif"] * 2, tmp_path / "first", motion="none")
    assert (result.verdict, result.report["next_step"]) == ("rescan", "reconstruct")
    assert result.report["warnings"][0]["remedies"][0]["option"] == "filter"
    assert remarks_on(result) == "reconstruct again: too-few-views"
    print_result(result)
    for shown in (capsys.readouterr().out, (result.folder / "report.html").read_text("utf-8")):
        assert "Reconstruct again" in shown and "Scan it again" not in shown and "limited by the pixels" in shown
        assert shown.count("--filter hann") == 1

    again = opt_scope.reconstruct(tmp_path / "views.tif", tmp_path / "second", motion="none", filter="hann")
    assert (headline(again.report), again.report["warnings"][0]["message"]) == ("Scan it again", "Streaked.")
