"""A DSO's side of a round, and the setpoints that are in force between rounds."""
