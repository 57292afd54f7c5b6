# ResNet-50 cut after stage 3, pooled from two stages, under the closed-form kernel head.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: resnet50.a1_in1k
    head: kernel
