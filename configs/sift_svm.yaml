# Words of plain dense SIFT under a linear SVM.
model:
  class_path: scenewise.models.BoVW
  init_args:
    patch: 16
    step: 8
    invariant: false
    kernel: linear
    c: 3.0
