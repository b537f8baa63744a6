"""From columns of text to raw series: the choice of columns, timestamps, time zones, order."""
