# The default scale, and the default of every key. docs/workflow.md explains each.
# Another file, given with --configfile, need only list what it changes.
scale: quick
seed: 1

models: [ou, gbm, langevin, nlm]
model_settings:
  langevin:
    data: resources/sp500.csv
    columns: [scaled_return]

observations: 1000
data_level: 10

max_level: 6
repetitions: 100
plain_particle_factor: 1
particle_multiplier: 1
ess_threshold: 0.25
coupling: maximal

# For models with no Kalman filter.
reference:
  scored: grid
  level: 9
  particles: 2048
  repetitions: 4

other_datasets:
  count: 0
  observations: 100
  max_level: 6

# The cost of each target error, for each filter at its best levels and sizes.
comparison:
  targets: []
  repetitions: 400
  least_repetitions: 100
  seconds: 250
  least_particles: 256

# The same conclusions over many data sets, and further tests of them: `snakemake survey`.
survey:
  datasets: 10
  compared: 2
  target: 0.4
  repetitions: 20
  study_repetitions: 20
  pilot_level: 5
  pilot_repetitions: 16
  refit:
    langevin: [sigma, tau2]
  fixed_counts:
    - { observations: 100, particles: [1024, 4096], repetitions: 50 }

cost: steps
variance_at: [10, 100, 500, 1000]
bootstrap_samples: 2000

# How the work is cut into jobs. No result depends on these.
batch_size: 100
job_seconds: 4
