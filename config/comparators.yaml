# Appendix A: the autoencoder and joint maximum likelihood beside the variational methods. Needs the extra `vae`.
name: comparators
replications: 100
grid:
  n_persons: [200, 500, 1000]
  analysis: [exploratory]
methods: [gvem, iwgvem, iwml, iwvae, cjmle]
figures: {split_by_structure: true, overview: true}
