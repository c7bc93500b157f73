# Every rule once, in under a minute. For tests: its rates mean little.
scale: smoke
observations: 50
max_level: 4
repetitions: 20
reference:
  level: 5
  particles: 1024
comparison:
  targets: [0.2, 0.01]
  repetitions: 20
  least_repetitions: 20
  seconds: 0.1
  least_particles: 16
survey:
  datasets: 3
  target: 0.2
  pilot_level: 4
  fixed_counts:
    - { observations: 20, particles: [256, 1024], repetitions: 20 }
variance_at: [10, 50]
bootstrap_samples: 200
