"""What a study is: its settings and their ranges, presets, study files, and the fleet that it is about."""
