"""The segmented regression of a long series: search coarsely, refine, and sample on bins."""
