# A random forest on the pixels of a thumbnail.
model:
  class_path: scenewise.models.Handcrafted
  init_args:
    descriptor: pixels
    classifier: forest
    image_size: 16
