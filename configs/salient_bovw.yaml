# SIFT words of the salient regions, in the whole scene and in four rings, and colour words, under an RBF SVM.
model:
  class_path: scenewise.models.SalientBoVW
  init_args:
    regions: [whole, rings]
    colour_words: 500
