"""All that is done across time: flow, averages of frames, and the components of long movies."""
