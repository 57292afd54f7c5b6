# A label for every pixel, from polygons, lines or points on imagery: give --data.root and --data.labels.
model:
  class_path: scenewise.models.LandCover
  init_args:
    backbone: resnet50.a1_in1k
