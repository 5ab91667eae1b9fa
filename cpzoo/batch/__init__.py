"""Many series at once: the workers, and the output file that a run resumes from."""
