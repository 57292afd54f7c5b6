# The usual linear probe: logistic regression on the mean of ResNet-50's last layer.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: resnet50.a1_in1k
    layers: [-1]
    pooling: mean
    head: linear
