# The paper's study as the authors' released code runs it. docs/differences.md lists what changes.
name: released-code
generate:
  between_slopes: {distribution: by-factor, low: 1, high: 2}
methods:
  - gvem
  - method: iwgvem
    confirmatory: {beta2: 0.99, max_iter: 10}
    exploratory: {beta2: 0.999, max_iter: 50, learning_rates: [0.05, 0.1, 0.5]}
scoring:
  slopes: all
  correlation_pairs: [[1, 2], [1, 3]]
  time: step
elbo: {m: [5, 10, 50, 100]}
