"""What fitting and sampling share: the free parameters, their coordinates, and the noise."""
