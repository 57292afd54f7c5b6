# BoWK as published: grey bags, keypoint selection, the pyramid's second level and nearly plain CCA.
# The paper gives 10,000 words for one set and 150,000 for another; the smaller size is used.
model:
  class_path: scenewise.models.BoWK
  init_args:
    steps: [4, 8]
    neighbourhoods: [4, 3]
    words: [10000, 10000]
    colour: false
    selection: 0.2
    regions: [2x2]
    fusion: sum
    dimensions: 4096
    ridge: 0.01
    keep_projections: false
    repair: false
