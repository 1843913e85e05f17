"""Reading files as people save them, and writing them so that a fault loses nothing."""
