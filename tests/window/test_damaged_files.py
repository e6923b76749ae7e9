import json
import shutil
from pathlib import Path

import pytest

from opt_scope.gui.memory import Memory
from tests.stored.fuzzing import assert_survives, json_mutants

RELEASED = Path(__file__).parents[1] / "released" / "0.2.0"


def test_a_memory_that_cannot_be_read_gives_the_defaults_and_is_kept(open_window, tmp_path):
    (tmp_path / "window.json").write_text("[" * 100_000)
    operator = open_window()
    operator.until((tmp_path / "window-unread.json").exists)
    operator.settle()
    assert not operator.message
    assert (tmp_path / "window-unread.json").read_text() == "[" * 100_000
    assert json.loads((tmp_path / "window.json").read_bytes())["format_version"] == 1


@pytest.mark.parametrize("bad", [None, 7, "a\0b", "x" * 300])
def test_one_bad_value_costs_no_other(tmp_path, bad):
    (tmp_path / "window.json").write_text(json.dumps({"format_version": 1, "rig": bad, "specimen": "E10"}))
    memory = Memory(tmp_path / "window.json", None)
    assert (memory["rig"], memory["specimen"]) == ("", "E10")


def test_a_mutated_report_is_shown_or_refused(open_window, tmp_path):
    folder = shutil.copytree(RELEASED / "finished", tmp_path / "fish")
    operator = open_window()

    def review():
        page = operator.review(folder)
        assert "fault in opt-scope" not in operator.message + page.about.verdict.text(), operator.message

    file = folder / "report.json"
    assert_survives(file, review, json_mutants(json.loads(file.read_bytes()), 4))


@pytest.mark.slow
def test_the_window_opens_with_a_mutated_memory(open_window, tmp_path):
    paths = dict.fromkeys(("data", "folder", "interrupted", "opened"), str(tmp_path))
    table = {"format_version": 1, "rig": "sim", "protocol": "brightfield", "edited": "{}", "specimen": "E10", **paths}
    file = tmp_path / "mutant.json"
    file.write_text(json.dumps(table))

    def start():
        shutil.copy(file, tmp_path / "window.json")
        operator = open_window()
        assert "fault in opt-scope" not in operator.message, operator.message
        operator.window.shut_down()
        operator.until(lambda: not operator.window.isVisible())

    assert_survives(file, start, json_mutants(table, 4))
