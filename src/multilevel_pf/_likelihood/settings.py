"""The tuner's choices that do not follow from the error asked for, each with what it trades."""

# Shares of the error asked for.
BIAS_SHARE = 0.65  # for the root mean square of the bias. More leaves sampling too little
PREDICTED_BIAS_SHARE = 0.35  # for the Gaussian filter's forecast of it, which sets the first level
LOST_SHARE = 0.25  # for the particles that a level loses to NaN
AIM = 0.95  # of the mean square error, since runs tend to stop where it is underestimated
STATE_TOLERANCE = 0.04  # the time step's effect on a 95% quantile, in standard deviations

UNFORESEEN_SHARE = 0.1  # of a forecast bias: what is taken to be left once that has been removed

# A filter's estimates are skewed, so a few repeats can miss the rare high ones. These many, with
# at most this variance of the log, show their error. A pair's members stray together.
LEAST_REPEATS = {"plain": 14, "pair": 6}
MOST_VARIANCE = {"plain": 0.5, "pair": 1.5}
QUIET_VARIANCE = 0.001  # under this there is no skew to miss, and a pilot's repeats will do
PILOT_REPEATS = {"plain": 8, "pair": 3}  # often enough to rule a filter, a level or a size out

# Sizes.
LEAST_PARTICLES = {"bootstrap": 128, "guided": 32}  # fewer save little beside a call's own cost
MOST_PARTICLES = 2**22
CACHED_PARTICLES = 2**16  # a larger cloud leaves the CPU's cache, so repeats are added instead
USUAL_REPEATS, MOST_REPEATS = 22, 56  # past this, fewer and larger filters are cheaper
LATTICE_RATE = 1.4  # on a lattice, the variance falls about as N to this power
MOST_GROWTH = 8  # of a filter in one round, since a small one's variance is a poor guide
ENOUGH_PARTICLES = 2000  # in all. A filter that needs no more is not worth comparing with others
PILOT_SHARE = 1 / 8  # of the particles that the answer needs: a pilot that is worth its cost
LEAST_ESS = 20  # at the hardest observation, for draws of the state

# Levels.
FALLBACK_LEVEL = 4  # the first, with no forecast. Its steps pass through any short chain
MOST_BEYOND = 3  # levels past the last pair. Where pairs are noisy, finer steps are cheaper
UNSTABLE_LEVELS = 8  # up to this many past the model's own step, a NaN may be the step's fault
MOST_PREDICTED_STEPS = 2**13  # in a gap. A forecast that has not settled by then never will

# The share of the budget that is spent on a sharper forecast of the work before giving up.
TRIAL_SHARE = 1 / 300
