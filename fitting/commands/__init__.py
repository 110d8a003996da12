"""The work of the commands that are more than a few lines."""

# Exit statuses
MET, MISSED, BAD_INPUT, OUR_FAULT = 0, 1, 2, 3
