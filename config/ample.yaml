# The paper's coarse levels with ample particles, to see how much of its Table 3 their lack explains.
scale: ample
max_level: 4
particle_multiplier: 1024
job_seconds: 90
