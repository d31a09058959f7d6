"""The stages of one cell. Each is a pure function of the cell's record and the banks just opened."""
