# DLGFF's three hand-made parts alone: no pretrained weights.
model:
  class_path: scenewise.models.DLGFF
  init_args:
    parts: [shapes, spectral, sift]
