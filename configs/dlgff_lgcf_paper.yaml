# LGCF as published. AlexNet's last convolution stands in for CaffeNet's.
model:
  class_path: scenewise.models.DLGFF
  init_args:
    refined: false
    step: 8
    shapes_size: 256
    form: lgcf
    backbone: torchvision/alexnet
    layers: [features.11]
    pooling: mean
    cnn_size: 227
    repair: false
