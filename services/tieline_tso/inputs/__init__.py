"""What a round starts from: the file, and the outages, costs and readings since."""
