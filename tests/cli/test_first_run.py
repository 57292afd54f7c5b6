"""What a newcomer meets first: a mistyped path, the check of the machine, and the demo."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import scenewise
from scenewise.cli.first_look import check_paths
from scenewise.models import Frozen
from scenewise.workflows import check


def test_a_mistyped_path_is_refused_before_torch_is_imported():
    script = (
        "import sys; from scenewise.cli.main import main; print(main(sys.argv[1:]), 'torch' in sys.modules)"
    )
    command = [sys.executable, "-c", script, "fit", "--config", "frozen", "--data.root", "nowhere"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (result.stdout, result.stderr) == ("2 False\n", "error: nowhere: no such file or folder\n")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit --config=frozn", "Did you mean 'frozen'"),
        ("predict --ckpt_path a.ckpt --input .", "a.ckpt: no such checkpoint"),
        ("assess --map . --labels=l.gpkg", "l.gpkg: no such file of labels"),
        ("map --input https://127.0.0.1/a.tif", None),
        ("fit --data.root nowhere --data.root .", None),
        ("fit --data.root nowhere --config frozen", None),  # a config may name another root
        ("fit --data.root nowhere --print_config", None),
        ("test --data.root null", None),
    ],
)
def test_the_first_look_refuses_only_what_is_sure_to_fail(line, message):
    command, *arguments = line.split()
    if message:
        with pytest.raises(scenewise.InputError, match=message):
            check_paths(command, arguments)
    else:
        assert check_paths(command, arguments) is None


def test_check_passes_here_and_notices_wrong_answers_and_crashes(cli, monkeypatch):
    out = cli("check", "--families", "frozen", "bovw").out
    assert "Every family works" in out and re.search(r"torch \d", out)

    def scrambled(*given):
        model = restore(*given)
        model.head.coefficients = model.head.coefficients.roll(1, 1)
        return model

    restore = check.restore
    monkeypatch.setattr(check, "restore", scrambled)
    out = cli("check", "--families", "frozen", "bovw", status=1).out
    assert "frozen: its answers differ" in out and "bovw: AttributeError" in out


def test_the_demo_ends_with_one_page_whose_links_lead_somewhere(scenes, monkeypatch):
    demo = runpy.run_path(str(Path(__file__).parents[2] / "scripts/demo.py"))
    fit, sample = scenewise.fit, scenewise.sample

    def small_fit(recipe, root, **options):
        tiny = {"backbone": "test_resnet", "pretrained": False} if recipe != "bovw" else {"words": 20}
        size = {"image_size": 32, "max_epochs": 1} if recipe != "landcover" else {}
        return fit(recipe, root, **options | tiny | size)

    def small_sample(folder, **options):
        return sample(folder, **options | {"per_class": 4, "size": 256 if "landscape" in options else 24})

    monkeypatch.setattr(scenewise, "fit", small_fit)
    monkeypatch.setattr(scenewise, "sample", small_sample)
    del demo["KINDS"][1:]
    page = demo["demo"]("")
    links = re.findall(r'href="([^"]+)"', page.read_text())
    assert len(links) == 6 and all((page.parent / link).is_file() for link in links)
    assert "generated" in page.read_text() and (page.parent / "map.tif").is_file()
    assert isinstance(plain := scenewise.load(page.parent / "plain/best.ckpt"), Frozen)
    assert len(plain.classes) == 10 and not plain.repair
