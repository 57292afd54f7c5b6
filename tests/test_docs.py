"""The manual's commands and examples run, on small generated scenes, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import QUIET, TINY

from scenewise.data.sample import write_samples

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", ["data.md", "commands.md", "noise.md"])
def test_commands(cli, page):
    lines = "".join(blocks(page, "bash")).splitlines()
    for _, command, *options in map(shlex.split, lines):
        small = {"sample": ["--per_class=5", "--size=48"], "benchmark": [QUIET]}
        if "--config" in options:
            small[command] = [*TINY, "--trainer.max_epochs=2"]
        elif command == "test" and "--trainer.logger" not in options:
            small[command] = [QUIET]
        assert cli(command, *options, *small.get(command, [])).out
    assert lines


def test_python_examples(capsys):
    write_samples(Path("data/sample"), per_class=5, size=48)
    exec("".join(blocks("python.md", "python")), {})
    assert "\nriver 0." in capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
