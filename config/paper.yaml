# The paper's own design. Hours of work: `make paper` runs it and stores it in paper/runs/.
scale: paper
max_level: 8
reference:
  scored: pf
  particles: 262144 # 4^9
other_datasets:
  count: 5
comparison:
  targets: [0.2, 0.1] # about the errors that L = 7 and 8 reach
survey:
  datasets: 200
  compared: 10
  target: 0.2
  repetitions: 60
  study_repetitions: 150
  pilot_level: 7
  fixed_counts:
    - { observations: 100, particles: [1024, 4096], repetitions: 500 }
    - { observations: 1000, particles: [4096, 16384], repetitions: 120, models: [nlm] }
job_seconds: 90
