# DINOv2-S, pooled from its last three blocks, under the kernel head: the recipe that adapts best.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: facebook/dinov2-small
    layers: [-3, -2, -1]
    gamma: 1.0
    penalty: 0.03
