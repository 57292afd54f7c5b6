"""A file of weights fills the whole backbone, or is refused."""

import argparse

import pytest
import timm
import torch
from safetensors.torch import save_file

from scenewise import InputError
from scenewise.features.deep.backbone import Backbone


def under(prefix, state):
    return {prefix + key: value for key, value in state.items()}


def noise(state):
    return {key: value + 1 for key, value in state.items()}


WRAPPINGS = {
    "plain": lambda state: state,
    "no classifier": lambda state: {
        key: value for key, value in state.items() if not key.startswith(("fc", "head"))
    },
    "DataParallel": lambda state: under("module.", state),
    "Lightning": lambda state: {
        "epoch": 3,
        "state_dict": under("model.", state),
        "hyper_parameters": {"lr": 1},
    },
    "MoCo": lambda state: {
        "args": argparse.Namespace(),
        "state_dict": under("module.encoder_k.", noise(state)) | under("module.encoder_q.", state),
    },
    "TorchGeo's MoCo": lambda state: {
        "state_dict": under("backbone_momentum.", noise(state)) | under("backbone.", state)
    },
    "DINO": lambda state: {
        "student": under("module.backbone.", noise(state)),
        "teacher": under("backbone.", state),
    },
}


def assert_loaded(backbone, state):
    own = backbone.taps.network.state_dict()
    torch.testing.assert_close(own, {key: state[key] for key in own}, atol=0, rtol=0)


@pytest.mark.parametrize("wrapping", WRAPPINGS)
@pytest.mark.parametrize(("name", "channels"), [("test_resnet", 3), ("test_resnet", 13), ("test_vit", 3)])
def test_the_usual_wrappings(wrapping, name, channels):
    state = timm.create_model(name, in_chans=channels).state_dict()
    torch.save(WRAPPINGS[wrapping](state), "weights.pth")
    assert_loaded(Backbone(name, None, channels, 160, weights="weights.pth"), state)


def test_colour_weights_are_spread_over_other_bands_and_sizes():
    state = timm.create_model("test_vit").state_dict()
    save_file(state, "weights.safetensors")
    network = Backbone("test_vit", None, 1, 64, weights="weights.safetensors").taps.network
    torch.testing.assert_close(network.patch_embed.proj.weight, state["patch_embed.proj.weight"].sum(1, True))
    assert network.pos_embed.shape[1] == 17


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda state: {key.replace("layer", "stage"): value for key, value in state.items()},
            "missing, such as layer1",
        ),
        (lambda state: {"epoch": 1}, "missing, such as conv1"),
        (lambda state: state | {"bn1.bias": torch.ones(2)}, "another shape, such as bn1.bias"),
        (lambda state: timm.create_model("test_resnet", in_chans=13).state_dict(), "for 13 bands"),
        (lambda state: {"state_dict": state, "code": print}, "only pickle loads"),
    ],
)
def test_a_file_that_would_leave_the_backbone_unloaded(change, cause):
    torch.save(change(timm.create_model("test_resnet").state_dict()), "weights.pth")
    with pytest.raises(InputError, match=f"weights.pth: .*{cause}"):
        Backbone("test_resnet", None, 3, 32, weights="weights.pth")
