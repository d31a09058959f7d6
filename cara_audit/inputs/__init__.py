"""Users' files and study files, turned into validated arrays and a protocol."""
