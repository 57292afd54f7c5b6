# Yan et al.'s method as published. Its 800 words are shared among the classes.
model:
  class_path: scenewise.models.SalientBoVW
  init_args:
    words: 800
    patch: 8
    step: 4
    invariant: false
    salient_share: 0.5
    boost: 250.0
    regions: [sectors]
    repair: false
