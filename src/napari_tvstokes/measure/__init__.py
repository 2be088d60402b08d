"""What a user measures on a result: test spots, orientation, slopes and regions."""
