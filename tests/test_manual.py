"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import opt_scope

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def test_the_first_scan(command, small_sim):
    printed = ""
    for line in "".join(blocks("docs/first-scan.md", "sh")).splitlines():
        status, output = command(*shlex.split(line)[1:])
        assert status == 0, output
        printed += output
    assert all(shown in printed for shown in blocks("docs/first-scan.md", "text"))
    for name in re.findall(r"^\| `(\S+)` \|", (ROOT / "docs/first-scan.md").read_text("utf-8"), re.M):
        assert Path("embryo", name).exists()
    assert Path("embryo.gif").stat().st_size > 10_000


@pytest.mark.parametrize("example", blocks("docs/python.md", "python"), ids=["whole", "steps"])
def test_the_python_examples(example, small_sim):
    names = {}
    exec(example, names)
    assert names["result"].verdict == "good"


def test_the_protocol_example(tmp_path):
    (tmp_path / "example.toml").write_text(blocks("docs/protocols.md", "toml")[0])
    assert len(opt_scope.load_protocol(tmp_path / "example.toml").channels) == 2


def test_the_manual_names_the_whole_public_api():
    words = set(re.findall(r"`(\w+)", (ROOT / "docs/python.md").read_text("utf-8")))
    assert {*opt_scope.__all__, *(name for name in vars(opt_scope.Bench) if name[0] != "_")} <= words


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]
