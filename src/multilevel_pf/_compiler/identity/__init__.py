"""Knowing a model again: later in this process, in another one, or in a checkpoint."""
