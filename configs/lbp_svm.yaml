# Local binary patterns under a linear SVM.
model:
  class_path: scenewise.models.Handcrafted
  init_args:
    descriptor: lbp
    c: 10.0
