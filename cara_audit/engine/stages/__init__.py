"""The stages of one cell. Each is a pure function of the cell's dossier and the banks just opened."""
