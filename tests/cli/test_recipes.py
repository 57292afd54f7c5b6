import pytest
from helpers import QUIET, SCENE_RECIPES, read_csv, read_metrics, shrunk

import scenewise
from scenewise.storage.recipes import read_recipe, recipe_model


@pytest.mark.parametrize("recipe", SCENE_RECIPES)
def test_every_recipe_trains_reloads_and_predicts_what_it_reported(cli, scenes, tmp_path, recipe):
    cli(
        "fit",
        "--config",
        recipe,
        *shrunk(recipe),
        "--baselines=[]",
        "--data.root",
        scenes,
        "--run_dir=run",
        QUIET,
    )
    written = {"best.ckpt", "last.ckpt", "config.yaml", "split.csv", "metrics.json", "report.html"}
    assert {path.name for path in (tmp_path / "run").iterdir()} == written | {"review.csv"}
    tested = [row for row in read_csv("run/split.csv") if row["split"] == "test"]
    answers = scenewise.load("run/best.ckpt").classify([scenes / row["path"] for row in tested])
    right = [answer.label == row["label"] for answer, row in zip(answers, tested, strict=True)]
    assert read_metrics("run")["accuracy"] == sum(right) / 6
    for name in ("best.ckpt", "last.ckpt"):
        (tmp_path / "run" / name).unlink()  # together they would take gigabytes


def test_the_published_dsfatn_reads_the_first_dense_layer_of_vgg19():
    model = recipe_model(read_recipe("dsfatn_paper"), "dsfatn_paper")
    model.image_size = model.hparams["image_size"] = 32
    model.bind(["a", "b"], model.spec, pretrained=False)
    assert model.backbone.map_shapes == [(4096, 1, 1)]
    assert model.head.fc1.weight.shape == (4096, 4096)
