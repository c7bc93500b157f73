"""Jumps, for a chunk of particles at a time. A model supplies only its formulas' loops."""
