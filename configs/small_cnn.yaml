# Six convolutions and two dense layers, trained from scratch.
model:
  class_path: scenewise.models.SmallCNN
  init_args:
    width: 16
trainer:
  max_epochs: 30
