# A small part of the paper's study, done in about a minute.
name: quick
replications: 10
grid:
  n_persons: [200]
  tests: [{n_factors: 2, n_items: 30}]
elbo: {m: [5, 10, 50, 100]}
