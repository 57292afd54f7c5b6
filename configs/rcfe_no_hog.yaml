# Mo and Zhu's ablation: `rcfe` on the image's own bands alone.
model:
  class_path: scenewise.models.RCFE
  init_args:
    hog: false
    scales: [0.25, 0.5, 1.0, 1.0]
data:
  batch_size: 16
trainer:
  max_epochs: 4
