# SIFT words of the salient regions, in the whole scene and in eight sorted sectors, under an RBF SVM.
model:
  class_path: scenewise.models.SalientBoVW
  init_args:
    regions: [whole, sectors]
