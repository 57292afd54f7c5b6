# DSFATN (Gong et al. 2018), its salient patches pooled from one backbone pass.
model:
  class_path: scenewise.models.DSFATN
  init_args:
    backbone: resnet50.a1_in1k
trainer:
  max_epochs: 30
baselines: [bovw]
