# The paper's study, as its text describes it. README.md in this folder explains every key.
name: paper
seed: 2024
replications: 100

grid:
  n_persons: [200, 500]
  tests:
    - {n_factors: 2, n_items: 30}
    - {n_factors: 5, n_items: 55}
  structure: [between, within]
  correlation: [low, high]
  analysis: [confirmatory, exploratory]

generate:
  slopes: {distribution: uniform, low: 1, high: 2}
  intercepts: {distribution: normal, mean: 0, sd: 1}
  correlations: {low: [0.1, 0.3], high: [0.5, 0.7]}

methods:
  - gvem
  - method: iwgvem
    options: {S: 10, M: 10, learning_rates: [0.01, 0.05, 0.1, 0.5], beta1: 0.9, beta2: 0.999, epsilon: 0.001}

scoring:
  slopes: free
  correlation_pairs: all
  time: total

# Appendix B. Set this to null to leave it out.
elbo: {m: [5, 10, 50, 100], n_persons: [200], n_factors: [2]}
