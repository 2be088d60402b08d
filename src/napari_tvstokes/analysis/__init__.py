"""What a result shows: what was removed, the verdict, slopes and arrows."""
