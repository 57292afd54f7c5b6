"""A frozen backbone under a kernel head or a linear probe."""

from collections.abc import Sequence
from typing import Literal

from torch import Tensor

from scenewise.data.scenes import Scene
from scenewise.features.pooling import Pooling
from scenewise.features.precision import Precision
from scenewise.models.closed_form import ClosedForm
from scenewise.models.heads import LinearProbe
from scenewise.models.kernel_ridge import KernelRidge
from scenewise.models.pretrained import PooledBackbone
from scenewise.support.errors import require


class Frozen(ClosedForm):
    """Pooled features of several layers of a pretrained network, and a head that is solved for.

    Args:
        backbone: A timm model, or facebook/dinov2-small.
        layers: Feature stages or transformer blocks by index, or modules by name. By default the two
            stages before the last, or the last five blocks.
        pooling: The mean, or moments: roots of the mean and deviation. By default moments, and the mean
            for a transformer.
        head: Kernel ridge regression, or logistic regression.
        penalty: The head's L2 penalty. By default 0.03 for the kernel head and 1 for the linear one.
        landmarks: The most training scenes that the kernel head keeps.
        image_size: The side that scenes are resized to.
        repair: Refill impulse pixels and mask blank areas.
        pretrained: Load the backbone's weights; false leaves them random.
        weights: A local file of weights, in place of the hub's.
        precision: What the backbone computes in; auto is 16 bits where the hardware has them.
    """

    embeds_untrained = True

    def __init__(
        self,
        backbone: str = "resnet50.a1_in1k",
        layers: list[int] | list[str] | None = None,
        pooling: Pooling | None = None,
        head: Literal["kernel", "linear"] = "kernel",
        penalty: float | None = None,
        landmarks: int = 2500,
        image_size: int = 224,
        repair: bool = True,
        pretrained: bool = True,
        weights: str | None = None,
        precision: Precision = "auto",
    ) -> None:
        super().__init__(image_size, repair)
        self.save_hyperparameters()
        require(penalty is None or penalty > 0, "--model.penalty must be above 0")
        require(landmarks >= 2, "--model.landmarks must be 2 or more")
        self.head = (
            KernelRidge(penalty or 0.03, landmarks) if head == "kernel" else LinearProbe(penalty or 1.0)
        )

    def build(self, pretrained: bool) -> None:
        self.backbone = PooledBackbone(self.hparams, self.spec.channels, pretrained)

    def feature_key(self) -> str:
        return self.backbone.key()

    def extract(self, images: Tensor, valid: Tensor) -> Tensor:
        return self.backbone.describe(images, valid)[:, 0]

    def feature_maps(self, images: Tensor, valid: Tensor) -> list[Tensor] | None:
        return self.backbone(images, valid) if self.backbone.takes_any_size else None

    def extract_from(self, maps: Sequence[Tensor], images: Tensor, valid: Tensor) -> Tensor:
        return self.backbone.pool(maps, valid)[:, 0]

    @property
    def exportable(self) -> bool:
        return True

    def solve(self, train: Sequence[Scene], val: Sequence[Scene]) -> None:
        self.head.fit(self.features(train), self.labels(train), len(self.classes))

    def score(self, features: Tensor) -> Tensor:
        return self.head(features)
