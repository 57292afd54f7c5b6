# Dense SIFT, 1,000 visual words and an intersection-kernel SVM.
model:
  class_path: scenewise.models.BoVW
  init_args:
    words: 1000
