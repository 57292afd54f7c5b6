# A W&B sweep over the head and the pooling of `frozen`. Set data.root to your scenes.
method: bayes
run_cap: 20
metric:
  name: val/loss
  goal: minimize
command: ["${env}", scenewise, fit, --config, frozen, "${args}"]
parameters:
  data.root:
    value: data/chips
  model.pooling:
    values: [null, mean, covariance]
  model.gamma:
    distribution: log_uniform_values
    min: 0.1
    max: 4.0
  model.penalty:
    distribution: log_uniform_values
    min: 0.0003
    max: 0.3
