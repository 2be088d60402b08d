"""How the sample moved, and the average of the frames that agree once it is followed."""
