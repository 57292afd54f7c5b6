"""The manual's commands and examples run, on small generated scenes, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import QUIET, plain_trainer, shrunk

import scenewise
from scenewise import SceneDataModule
from scenewise.data.sets.sample import write_samples
from scenewise.storage.checkpoint import save

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "checkpoints" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "bash")], ids=lambda page: page.name)
def test_commands(cli, page):
    lines = "".join(blocks(page, "bash")).splitlines()
    for _, command, *options in (shlex.split(line, comments=True) for line in lines):
        if command == "sample":
            options += ["--per_class=5", "--size=48"]
        if "--config" in options:
            options += shrunk(options[options.index("--config") + 1])
        if command in ("fit", "test", "benchmark", "crossval", "adapt") and "--trainer.logger" not in options:
            options.append(QUIET)
        assert cli(command, *options).out


def test_python_examples(capsys):
    write_samples(Path("data/sample"), per_class=5, size=48)
    exec("".join(blocks(ROOT / "docs/python.md", "python")), {})
    assert "\nriver 0." in capsys.readouterr().out


def test_the_example_of_a_new_method(scenes):
    names = {"__name__": "mine"}
    exec("".join(blocks(ROOT / "docs/architecture.md", "python")), names)
    model = names["NearestMean"]()
    plain_trainer(max_epochs=1).fit(model, SceneDataModule(scenes))
    assert model.classify(scenes / "forest/0.png")[0].label == "forest"
    save(model, Path("mine.ckpt"))
    assert scenewise.load("mine.ckpt").classify(scenes / "forest/0.png") == model.classify(
        scenes / "forest/0.png"
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
