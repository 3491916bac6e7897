"""From point estimates to intervals: resampling, pooling, errors of linkage, subgroups."""
