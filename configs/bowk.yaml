# Two bags of KAZE words, the second with colour, side by side under an RBF SVM. CCA adds nothing to that.
model:
  class_path: scenewise.models.BoWK
  init_args:
    fusion: serial
    kernel: rbf
