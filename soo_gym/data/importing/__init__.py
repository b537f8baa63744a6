"""From raw series to a `Site`: units, resampling, pairing in time, checks, and the site file."""
