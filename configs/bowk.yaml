# Two bags of KAZE words, the second with colour, fused by regularised CCA.
model:
  class_path: scenewise.models.BoWK
  init_args:
    fusion: sum
