# The paper's confirmatory cells and data sets, with maximum likelihood and its pooled form beside its methods.
name: extended
grid:
  analysis: [confirmatory]
methods: [gvem, iwgvem, iwgvem-adam, iwml, iwml-pooled]
figures: {overview: true}
