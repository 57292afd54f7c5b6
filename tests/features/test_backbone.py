import pytest
import timm
import torch
from safetensors.torch import save_file
from torch import nn

from scenewise import InputError
from scenewise.features.deep.backbone import Backbone
from scenewise.features.deep.folding import fold_batch_norm
from scenewise.features.deep.pooling import pool


def test_pooling_takes_roots_of_the_mean_and_deviation_of_real_cells():
    layer = torch.tensor([[[[7.0, 25], [100, 100]]]])
    valid = torch.tensor([[[[True, True], [False, False]]]])
    boxes = torch.tensor([[[0, 0.5, 1, 1], [0.5, 0, 1, 1]]])  # the right half; the covered half
    expected = torch.tensor([[4.0, 3], [5, 0], [4, 3]])
    torch.testing.assert_close(pool([layer], valid, "moments", boxes)[0], expected, atol=0.15, rtol=0)
    assert pool([layer], valid & False, "mean").item() == pytest.approx(58)


@pytest.mark.parametrize(
    ("name", "layers", "maps"),
    [
        ("test_resnet", None, 2),
        ("test_efficientnet", [1], 1),
        ("test_convnext", None, 2),
        ("test_vit", [-2, -1], 4),
        ("test_resnet", ["fc"], 1),
    ],
)
@pytest.mark.parametrize("channels", [1, 13])
def test_the_fast_copy_gives_the_plain_networks_maps(name, layers, maps, channels):
    backbone = Backbone(name, layers, channels, 64, pretrained=False, precision="float32").train()
    for module in backbone.modules():
        if isinstance(module, nn.BatchNorm2d):
            module.running_mean.normal_(0, 0.1), module.weight.uniform_(0.5, 1)
    images = torch.rand(2, channels, 64, 64)
    found = backbone(images)
    torch.testing.assert_close(
        found, backbone.taps((images - backbone.mean) / backbone.std), atol=1e-3, rtol=1e-3
    )
    assert len(found) == maps and not backbone.training


def test_folding_is_given_up_where_it_would_change_the_result():
    class Shared(nn.Module):
        def __init__(self):
            super().__init__()
            self.conv, self.norm = nn.Conv2d(1, 1, 1), nn.BatchNorm2d(1)
            self.norm.running_mean += 5

        def forward(self, images):
            return [self.norm(shared := self.conv(images)) + shared]

    network, probe = Shared().eval(), torch.rand(1, 1, 4, 4)
    torch.testing.assert_close(fold_batch_norm(network, probe)(probe), network(probe))


def test_the_key_and_the_fast_copy_follow_the_weights():
    first, second = (Backbone("test_resnet", image_size=32, pretrained=False) for _ in range(2))
    images = torch.rand(1, 3, 32, 32)
    assert first.key() != second.key() and not torch.equal(first(images)[0], second(images)[0])
    second.load_state_dict(first.state_dict())
    assert first.key() == second.key() and torch.equal(first(images)[0], second(images)[0])


def test_local_weights_and_the_first_layer_for_more_bands(tmp_path):
    state = timm.create_model("resnet18").state_dict()
    save_file(state, tmp_path / "w.safetensors")
    backbone = Backbone(
        "resnet18.a1_in1k", channels=6, image_size=32, weights=str(tmp_path / "w.safetensors")
    )
    torch.testing.assert_close(
        backbone.taps.network.conv1.weight, state["conv1.weight"].repeat(1, 2, 1, 1) / 2
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"name": "hf-hub:someone/model"}, "unknown backbone"),
        ({"name": "test_resnet", "layers": [9]}, "layers"),
        ({"name": "test_vit", "layers": [99]}, "blocks 0 to"),
        ({"name": "test_resnet", "layers": ["fcc"]}, "Did you mean 'fc'"),
    ],
)
def test_bad_choices(options, cause):
    with pytest.raises(InputError, match=cause):
        Backbone(**options, pretrained=False)


def test_dinov2_in_the_transformers_layout_tells_textures_apart():
    backbone = Backbone("facebook/dinov2-small", [-1], image_size=56, precision="float32")
    stripes = (torch.arange(56) // 4 % 2).float().expand(3, 56, 56)
    tokens = backbone(torch.stack([stripes, stripes.roll(2, 2), torch.rand(3, 56, 56)]))[1].flatten(1)
    similar = torch.cosine_similarity(tokens[:1], tokens[1:])
    assert similar[0] > 0.8 > similar[1] + 0.2
