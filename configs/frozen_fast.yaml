# `frozen` on smaller images, and on a CPU in 8-bit integers, which need the int8 extra.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: resnet50.a1_in1k
    image_size: 128
    precision: int8
