"""What an offer starts from: the file, and the bids, switching and readings since."""
