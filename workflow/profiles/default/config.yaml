# Snakemake applies this to every run, through the `profiles` link beside the Snakefile.
# It sets no resources: they would override a cluster profile's.

# The filters release the GIL, so local jobs are threads: Numba starts once, not once a job.
force-use-threads: true
scheduler: greedy
show-failed-logs: true
# A killed run resumes with the same command. Every file is written atomically.
rerun-incomplete: true
# That lock would outlive a killed run. The Snakefile takes one of its own, which does not.
nolock: true
