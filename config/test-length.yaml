# The paper changes K and J together, and puts what it sees at K = 5 down to the longer test. Here they are crossed.
name: test-length
replications: 50
grid:
  n_persons: [500]
  tests:
    - {n_factors: 2, n_items: 30}
    - {n_factors: 2, n_items: 55}
    - {n_factors: 5, n_items: 30}
    - {n_factors: 5, n_items: 55}
  analysis: [exploratory]
figures: {overview: true}
