# Histograms of oriented gradients under a linear SVM.
model:
  class_path: scenewise.models.Handcrafted
  init_args:
    descriptor: hog
