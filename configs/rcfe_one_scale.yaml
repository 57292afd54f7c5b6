# An ablation: `rcfe` without its two coarse epochs.
model:
  class_path: scenewise.models.RCFE
  init_args:
    scales: [1.0]
data:
  batch_size: 16
trainer:
  max_epochs: 2
