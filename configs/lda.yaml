# A scene's LDA topics over SIFT words, under an RBF SVM.
model:
  class_path: scenewise.models.BoVW
  init_args:
    topic_model: lda
    kernel: rbf
