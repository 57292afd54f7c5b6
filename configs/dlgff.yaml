# Shapes, mean-deviation words, SIFT words and the middle stages of a ResNet-50, under an intersection kernel.
model:
  class_path: scenewise.models.DLGFF
  init_args:
    backbone: resnet50.a1_in1k
