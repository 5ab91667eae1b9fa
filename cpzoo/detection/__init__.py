"""From a bare series to an answer: segmented regressions, weighed by evidence and averaged."""
