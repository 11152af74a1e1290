"""A solution for readers: the summary, the figures and the HTML report."""
