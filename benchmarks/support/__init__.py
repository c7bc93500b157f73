"""What the benchmarks share: cases, references, timing, peers' environments and tables."""
