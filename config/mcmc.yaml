# The paper's claim that it is faster and more competitive than MCMC in small samples. Needs the extra `mcmc`.
name: mcmc
replications: 50
batch_size: 25
grid:
  n_persons: [200]
  analysis: [confirmatory]
methods: [iwgvem, iwml-pooled, mcmc]
scoring: {reference: mcmc}
claims:
  - {text: IW-GVEM is faster than MCMC, measure: seconds, method: iwgvem, baseline: mcmc, below: 1}
  - {text: "IW-GVEM's slope RMSE is below MCMC's", measure: rmse, method: iwgvem, baseline: mcmc, below: 0}
  - {text: "IW-GVEM's slope bias is below MCMC's", measure: abs_bias, method: iwgvem, baseline: mcmc, below: 0}
  - {text: "IW-GVEM's correlation RMSE is below MCMC's", measure: rmse, parameter: corr, method: iwgvem, baseline: mcmc, below: 0}
figures: {overview: true}
