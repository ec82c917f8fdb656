"""Each format of file, read into a grid or straight into a table."""
