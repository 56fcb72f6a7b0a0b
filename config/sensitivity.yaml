# The paper's check that more draws change nothing. The first method is the one that the others are compared with.
name: sensitivity
grid:
  n_persons: [200]
  tests: [{n_factors: 2, n_items: 30}]
  analysis: [confirmatory]
methods:
  - {method: iwgvem, label: S=10 M=10, options: {S: 10, M: 10}}
  - {method: iwgvem, label: S=50 M=10, options: {S: 50, M: 10}}
  - {method: iwgvem, label: S=100 M=10, options: {S: 100, M: 10}}
  - {method: iwgvem, label: S=10 M=50, options: {S: 10, M: 50}}
  - {method: iwgvem, label: S=50 M=50, options: {S: 50, M: 50}}
  - {method: iwgvem, label: S=100 M=50, options: {S: 100, M: 50}}
