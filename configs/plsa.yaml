# A scene's pLSA topics over SIFT words, under an RBF SVM.
model:
  class_path: scenewise.models.BoVW
  init_args:
    topic_model: plsa
    kernel: rbf
