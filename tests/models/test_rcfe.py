import lightning
import pytest
import torch
from helpers import TINY_MODEL, plain_trainer

import scenewise
from scenewise.corruptions.augmentation import Views, augment, draw_views
from scenewise.data.pixels.spec import InputSpec
from scenewise.models import RCFE
from scenewise.models.rcfe import smooth_pool
from scenewise.storage.checkpoint import save
from scenewise.support.errors import InputError


class Watch(lightning.Callback):
    """Records the input's shape and the rate at each step, and saves a checkpoint after one of the epochs."""

    def __init__(self, save_after=None):
        self.steps, self.save_after = [], save_after

    def on_train_start(self, trainer, model):
        def note(module, inputs):
            if module.training:
                self.steps.append((*inputs[0].shape[1:], trainer.optimizers[0].param_groups[0]["lr"]))

        model.network.register_forward_pre_hook(note)

    def on_train_epoch_end(self, trainer, model):
        if trainer.current_epoch == self.save_after:
            trainer.save_checkpoint("middle.ckpt")


def test_the_hog_channels_start_silent():
    outputs = []
    for hog in (True, False):
        torch.manual_seed(0)
        model = RCFE(hog=hog, **TINY_MODEL)
        model.bind(["a", "b"], InputSpec())
        outputs.append(
            model.eval().embed(torch.rand(2, 3, 48, 48, generator=torch.Generator().manual_seed(1)))
        )
    assert outputs[0].std() > 0
    assert torch.allclose(*outputs, atol=1e-5)


def test_one_fit_goes_from_coarse_to_fine_learns_and_resumes_within_a_stage(scenes):
    data = scenewise.SceneDataModule(scenes, batch_size=7)  # leaves a last batch of one scene
    model, whole, rest = RCFE(learning_rate=0.003, **TINY_MODEL), Watch(save_after=2), Watch()
    plain_trainer(max_epochs=6, callbacks=[whole]).fit(model, data)
    assert [step[:3] for step in whole.steps] == [(10, side, side) for side in (12, 24, 48) for _ in range(6)]
    rates = torch.tensor([step[3] for step in whole.steps]).view(3, 6)
    assert torch.allclose(rates, rates[0].expand(3, 6)) and rates[2].max() > 0.8 * 0.003  # each stage's own
    first = next(module for module in model.modules() if isinstance(module, torch.nn.Conv2d))
    assert first.weight[:, 3:].abs().min() > 0
    images = torch.cat([batch for batch, _ in model.prepared(data.scene_set.scenes)])
    deviation, mean = torch.std_mean(model.hog(images), (0, 2, 3))
    assert mean.abs().max() < 0.2 and (deviation - 1).abs().max() < 0.25
    features = model.eval().embed(images)
    for wrong in (torch.zeros_like, lambda channels: channels.roll(1, 0)):  # no HOG; another scene's HOG
        with model.hog.register_forward_hook(lambda *given, wrong=wrong: wrong(given[-1])):
            assert (model.embed(images) - features).norm() > 0.05 * (features - features.mean(0)).norm()

    assert len(model.head.support) == 15 + 8  # every training scene, and turned copies of half

    files = sorted(scenes.glob("*/*"))
    save(model, "model.ckpt")
    found = scenewise.load("model.ckpt").classify(files)
    assert found == model.classify(files)
    assert sum(one.label == file.parent.name for one, file in zip(found, files, strict=True)) >= 18

    resumed = RCFE(learning_rate=0.003, **TINY_MODEL)
    plain_trainer(max_epochs=6, callbacks=[rest]).fit(resumed, data, ckpt_path="middle.ckpt")
    assert rest.steps == whole.steps[9:]
    assert resumed.feature_key() != scenewise.load("middle.ckpt").feature_key()


def test_pooling_skips_blank_areas_and_survives_a_silent_channel():
    maps = torch.tensor([[[[1.0, 7], [99, 99]], [[0, 0], [0, 0]]]], requires_grad=True)
    pooled = smooth_pool(maps, torch.tensor([[[[True, True], [False, False]]]]), "moments")
    assert pooled[0, [0, 2]].tolist() == pytest.approx([2, 3**0.5], abs=0.01)
    assert torch.autograd.grad(pooled.sum(), maps)[0].isfinite().all()


def test_covariance_pooling_trains(scenes):
    model = RCFE(pooling="covariance", **TINY_MODEL)
    plain_trainer(max_epochs=3).fit(model, scenewise.SceneDataModule(scenes))
    assert all(one.isfinite().all() for one in model.parameters()) and len(model.head.support)


def test_a_quarter_turn_is_exact_and_takes_the_mask_along():
    image, valid, one = torch.rand(1, 5, 9, 9), torch.rand(1, 1, 9, 9) < 0.5, torch.ones(1)
    turned, mask = augment(image, valid, Views(90 * one, one, torch.zeros(1, 2), one > 0, one, one))
    assert torch.allclose(turned, image.flip(3).rot90(-1, (2, 3)), atol=1e-4)
    assert torch.equal(mask, valid.flip(3).rot90(-1, (2, 3)))


def test_views_cover_every_angle_and_replay_from_a_seed():
    first, second = (draw_views(400, torch.Generator().manual_seed(3)) for _ in range(2))
    assert all(map(torch.equal, first, second))
    assert first.degrees.histc(12, 0, 360).min() > 0


@pytest.mark.parametrize(
    "options", [{"scales": []}, {"scales": [2.0]}, {"backbone": "facebook/dinov2-small"}]
)
def test_bad_settings_are_refused(options):
    with pytest.raises(InputError):
        RCFE(**options)
