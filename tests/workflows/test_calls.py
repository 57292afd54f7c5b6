"""Every command is also a call, which returns what the command writes."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
from helpers import QUIET, TINY, TINY_MODEL, read_csv, write_raster
from PIL import Image

import scenewise
from scenewise.heads.kernel_ridge import KernelRidge


def as_text(rows):
    return [{key: str(value) for key, value in row.items()} for row in rows]


def nothing_written():
    return not any(Path().iterdir())


@pytest.fixture(params=["path", "model"])
def model(request, frozen_run):
    return frozen_run / "best.ckpt" if request.param == "path" else scenewise.load(frozen_run / "best.ckpt")


def test_fit_returns_the_model_and_its_run_folder_repeats_it(cli, scenes, frozen_run):
    trained = scenewise.fit("frozen", scenes, baselines=["hog_svm"], seed_everything=0, **TINY_MODEL)
    assert nothing_written() and trained.model.classify(scenes / "forest/0.png")[0].label == "forest"
    assert trained.metrics["confusion"] == json.loads((frozen_run / "metrics.json").read_text())["confusion"]
    assert trained.metrics["baselines"]["hog_svm"]["n"] == 6
    own = scenewise.models.Frozen(**TINY_MODEL)
    scenewise.fit(own, scenes, test_share=0.5, logger=False, run_dir="run")
    cli("fit", "--config=run/config.yaml", "--run_dir=again")
    assert read_csv("again/split.csv") == read_csv("run/split.csv") and not own.classes


def test_test_and_validate(model, frozen_run, monkeypatch):
    scored, forward = [], KernelRidge.forward
    monkeypatch.setattr(
        KernelRidge, "forward", lambda head, rows: scored.append(len(rows)) or forward(head, rows)
    )
    assert (
        scenewise.test(model)["confusion"]
        == json.loads((frozen_run / "metrics.json").read_text())["confusion"]
    )
    assert scored == [6]  # each scene once
    assert scenewise.validate(model)["n"] == 3 and nothing_written()


def test_crossval(cli, scenes):
    found = scenewise.crossval("frozen", scenes, folds=2, **TINY_MODEL)
    assert nothing_written()
    cli("crossval", *TINY, "--data.root", scenes, "--folds=2", "--run_dir=cv")
    written = json.loads(Path("cv/metrics.json").read_text())
    assert found.keys() == written.keys() and found["confusion"] == written["confusion"]


def test_benchmark(cli, model, frozen_run):
    rows = scenewise.benchmark({"frozen": model}, suite="paper")
    assert nothing_written()
    cli("benchmark", frozen_run / "best.ckpt", "--run_dir=b", QUIET)
    assert as_text(rows) == read_csv("b/benchmark.csv")


def test_options_leave_the_callers_model_as_it_was(frozen_run, scenes):
    model = scenewise.load(frozen_run / "best.ckpt")
    plain, changed = (
        scenewise.predict(model, scenes, **more) for more in ({}, {"bands": [3, 2, 1], "repair": False})
    )
    assert plain != changed and model.repair and model.spec.bands is None


def test_predict_and_embed(model, scenes):
    rows, arrays = scenewise.predict(model, scenes), scenewise.embed(model, scenes)
    assert nothing_written() and [row["path"] for row in rows] == list(arrays["paths"]) and len(rows) == 24
    assert as_text(scenewise.predict(model, scenes, "p.csv")) == read_csv("p.csv")
    assert scenewise.embed("frozen", scenes, **TINY_MODEL)["features"].shape == arrays["features"].shape


def test_adapt(model, scenes):
    result = scenewise.adapt(model, scenes, shots=2)
    assert nothing_written() and result.metrics["n"] == 18
    labels = [answer.label for answer in result.model.classify([row["path"] for row in result.predictions])]
    assert labels == [row["label"] for row in result.predictions]
    scenewise.adapt(model, scenes, method="nsca", run_dir="run", logger=False)
    assert scenewise.load("run/best.ckpt").hparams["head"] == "aligned_svm"


def test_map_raster(model, scenes):
    values = np.hstack([np.asarray(Image.open(scenes / name / "0.png")) for name in ("forest", "runway")])
    result = scenewise.map_raster(model, write_raster("in.tif", values.transpose(2, 0, 1)), "map.tif")
    with rasterio.open(result.files["map"]) as written:
        assert written.read(1)[0, [0, 95]].tolist() == [0, 2]
    assert as_text(result.areas) == read_csv(result.files["areas"])


def test_export_onnx(frozen_run):
    agreement = scenewise.export_onnx(frozen_run / "best.ckpt", "model.onnx", check=4)
    assert agreement.same_label == agreement.scenes == 4 and Path("model.onnx").is_file()


def test_sample_and_inspect():
    assert scenewise.sample("set", per_class=5, size=16) == 30
    assert scenewise.inspect("set", val_share=0)["classes"]["river"] == {"train": 4, "val": 0, "test": 1}


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda model, root: scenewise.crossval("frozen", root, folds=50), "`folds=50`"),
        (lambda model, root: scenewise.crossval("frozen", root, image_size=1), "`image_size`"),
        (lambda model, root: scenewise.crossval("frozen", root, fold=2), "unknown keyword 'fold'"),
        (lambda model, root: scenewise.benchmark(model, bands=[1]), "`bands`"),
        (lambda model, root: scenewise.benchmark(model, suite="all"), "unknown suite"),
        (lambda model, root: scenewise.adapt(model, root, shots=1, train_share=0.5), "`shots`"),
        (
            lambda model, root: scenewise.map_raster(model, root / "forest/0.png", "m.tif", stride=99),
            "`stride`",
        ),
        (lambda model, root: scenewise.test(model, run_dir=model.parent), "`overwrite`"),
        (lambda model, root: scenewise.test(scenewise.models.Frozen()), "not been trained"),
        (lambda model, root: scenewise.download("ucmerce"), "Did you mean"),
    ],
)
def test_errors_name_the_keyword(frozen_run, scenes, call, named):
    with pytest.raises(scenewise.InputError, match=named) as caught:
        call(frozen_run / "best.ckpt", scenes)
    assert "--" not in str(caught.value)


def test_no_flag_is_named_below_the_command_line():
    files = [path for path in Path(scenewise.__file__).parent.glob("*/**/*.py") if path.parent.name != "cli"]
    assert [path.name for path in files if re.search(r"(?<![\w-])--[a-z]{3}", path.read_text("utf-8"))] == []
