# Ground that does not favour pooling: widely spread slopes, some negative, and 30% of responses missing.
name: spread-slopes
replications: 50
grid:
  n_persons: [500, 2000]
  tests: [{n_factors: 2, n_items: 30}]
  analysis: [confirmatory]
generate:
  slopes: {distribution: lognormal, mean: 0.2, sd: 0.6}
  reverse_keyed: 0.15
  missing: 0.3
methods: [gvem, iwgvem, iwgvem-adam, iwml, iwml-pooled]
figures: {overview: true}
