# The most accurate recipe: DINOv2-S with second-order pooling, joined with the cut ResNet-50, over two views.
model:
  class_path: scenewise.models.Frozen
  init_args:
    backbone: facebook/dinov2-small
    layers: [3, 5, 7, 9, 11]
    pooling: covariance
    views: 2
    second_backbone: resnet50.a1_in1k
    second_size: 160
