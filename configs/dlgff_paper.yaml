# LGFF as published. AlexNet's first dense layer stands in for CaffeNet's.
model:
  class_path: scenewise.models.DLGFF
  init_args:
    refined: false
    step: 8
    shapes_size: 256
    form: lgff
    backbone: torchvision/alexnet
    layers: [classifier.2]
    pooling: mean
    cnn_size: 227
    repair: false
