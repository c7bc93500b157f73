# What a journal asks for with the article. The PDF takes its properties from here.
title: "[Re] Multilevel Particle Filters: Normalizing Constant Estimation"
authors:
  - The multilevel-pf developers
abstract: >-
  The multilevel particle filter of Jasra, Kamatani, Osei and Zhou estimates the likelihood of a
  diffusion that is observed with noise. We reimplement it from their text, and run their four
  examples at full scale against exact likelihoods. As the paper reports, it is cheaper than a plain
  filter with the same finest step, though for two models that depends on a particle count which the
  paper does not give. The paper's table of cost slopes does not replicate, mainly because its design
  has too few particles for a thousand observations. When both filters are tuned for a given error,
  the multilevel one saves little on average, and what it saves depends much on the data set.
keywords:
  - particle filter
  - multilevel Monte Carlo
  - diffusion
  - likelihood
  - replication
  - Python
type: Replication
language: Python
replicated_work:
  authors: A. Jasra, K. Kamatani, P. P. Osei and Y. Zhou
  title: "Multilevel Particle Filters: Normalizing Constant Estimation"
  url: https://arxiv.org/abs/1605.04963
code: multilevel-pf, the repository that holds this article, its supplement and its runs
licence: MIT
