"""What pairs of points tell: clustering, repulsion, and the variance of a count."""
