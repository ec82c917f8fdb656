"""A header with its cells, whatever their source, and what a heading or a cell may say."""
