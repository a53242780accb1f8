"""Users' files, for the command line. Messages here name its options."""
