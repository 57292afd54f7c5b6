# A larger network than `frozen_best`'s: DINOv2-B's last block with second-order pooling, and `frozen`'s features.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: facebook/dinov2-base
    layers: [11]
    pooling: covariance
    second_backbone: resnet50.a1_in1k
