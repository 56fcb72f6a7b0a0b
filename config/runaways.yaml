# Appendix A's cells and data sets, with two guards against runaway slopes: a ridge for iwml, an early stop for cjmle.
name: runaways
replications: 25
grid:
  n_persons: [200, 500, 1000]
  analysis: [exploratory]
methods:
  - gvem
  - iwgvem
  - iwml
  - iwml-pooled
  - {method: cjmle, label: CJMLE (early stop), options: {tolerance: 50}}
figures: {split_by_structure: true, overview: true}
