# A worked example: the functions in own_method.py, beside this file, as a generator and as a method.
name: own-method
replications: 10
grid:
  n_persons: [300]
  tests: [{n_factors: 2, n_items: 20}]
  structure: [between]
  analysis: [confirmatory]
generate:
  function: own_method.py:skewed_abilities
  options: {shape: 4}
methods:
  - iwml
  - {method: "own_method.py:stretched_gvem", label: GVEM × 1.1, options: {stretch: 1.1}}
  - {method: "own_method.py:stretched_gvem", label: GVEM × 1.2, options: {stretch: 1.2}}
