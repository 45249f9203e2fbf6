"""The picture that the live display draws with Qt and that `--plot` saves with Matplotlib."""
