# The most accurate recipe: DINOv2-B's last block with second-order pooling, joined with `frozen`'s features.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: facebook/dinov2-base
    layers: [11]
    pooling: covariance
    second_backbone: resnet50.a1_in1k
